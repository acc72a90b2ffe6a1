"""What the methods share: the fit, its findings, the choice among solutions, the bootstrap and the result."""
