"""Typed settings: the one source of the config's checks, its schema and its reference page."""
