"""Figures: one module per topic, each with `charts(results)`."""
