"""The kinds of `Surrogate`."""
