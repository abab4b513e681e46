"""Making runs, and keeping them. A keeper imports this, so it must stay empty."""
