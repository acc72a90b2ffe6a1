"""From a fit to its findings, its cures and its standing among an industry's other fits."""
