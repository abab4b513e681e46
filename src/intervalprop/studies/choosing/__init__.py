"""Which run to make next, and when to stop."""
