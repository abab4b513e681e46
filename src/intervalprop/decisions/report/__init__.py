"""One HTML page for a design review."""
