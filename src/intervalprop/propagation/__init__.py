"""Bound engines: a network and a box in, a box out."""
