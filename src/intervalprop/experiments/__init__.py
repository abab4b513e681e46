"""Sweeps over problems and methods, and their result tables."""
