"""What the proxy estimators share: the first stage, and moments in the innovation to a Markov productivity."""
