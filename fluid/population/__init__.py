"""Population processes, and arms in continuous time, which are one kind of them."""
