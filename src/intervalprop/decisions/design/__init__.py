"""The best design that passes over its whole box, or the widest tolerances that do."""
