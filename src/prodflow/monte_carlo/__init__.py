"""Monte Carlo studies: one module per study, one registry, one way to run and summarise them."""
