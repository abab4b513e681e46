"""Choosing and fitting an emulator by cross-validation."""
