"""Where the jobs run, and with what: processes, locks, resources and the cluster."""
