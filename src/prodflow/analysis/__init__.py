"""What follows from the estimates: markup summaries, aggregates and event effects."""
