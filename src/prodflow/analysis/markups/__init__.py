"""Means and distributions of markups, and markdowns."""
