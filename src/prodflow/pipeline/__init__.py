"""One run of the workflow: its config, its jobs and their resources, fingerprints and locks."""
