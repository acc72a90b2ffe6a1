"""Which results are still current, and so which jobs are due."""
