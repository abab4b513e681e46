"""Driving a solver: the next runs, the ledger of runs, and the loop."""
