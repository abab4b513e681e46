"""The report, and every picture."""
