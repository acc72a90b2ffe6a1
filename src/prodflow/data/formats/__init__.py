"""File formats, and the many ways in which people save them."""
