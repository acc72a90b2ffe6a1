"""The model: its variables, equations and parameters."""
