"""Studies of what the methods estimate: bias, coverage and verdicts."""
