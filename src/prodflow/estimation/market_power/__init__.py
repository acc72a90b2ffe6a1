"""Markups and markdowns from a fit's elasticities, with their errors."""
