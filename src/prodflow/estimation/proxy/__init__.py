"""The two stages of the estimators in which a proxy reveals productivity."""
