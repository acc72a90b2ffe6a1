"""The Gaussian approximation, which chooses the model and the start of the chains."""
