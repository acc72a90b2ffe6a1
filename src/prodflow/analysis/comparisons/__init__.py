"""Premia: comparisons of firms by their traits."""
