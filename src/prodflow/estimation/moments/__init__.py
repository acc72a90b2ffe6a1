"""Moments in the innovation to productivity, with its law of motion, and how well they identify a technology."""
