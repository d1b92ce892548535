"""Events, journeys, windows and suppression: a batch in, a batch out, and no I/O."""
