"""Tables, figures, the HTML report and the replication package."""
