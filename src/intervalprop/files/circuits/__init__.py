"""What circuit simulators and network analysers write."""
