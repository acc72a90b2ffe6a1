"""Production function estimators: one module per method, one registry, one result type."""
