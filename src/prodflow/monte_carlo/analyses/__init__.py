"""Studies of what follows from the estimates: aggregates, premia and the effects of events."""
