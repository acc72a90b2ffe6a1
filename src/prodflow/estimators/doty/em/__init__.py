"""Stochastic EM: its two steps, and the chains that repeat them."""
