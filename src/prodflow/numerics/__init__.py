"""Numerical tools that know no economics."""
