"""What the estimators that start from an input's share of revenue have in common."""
