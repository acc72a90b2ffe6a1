"""Treatment that starts at different times, by Callaway and Sant'Anna (2021)."""
