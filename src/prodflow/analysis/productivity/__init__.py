"""The dispersion and growth of productivity."""
