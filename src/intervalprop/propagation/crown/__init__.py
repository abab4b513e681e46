"""CROWN: its relaxations, their back-substitution, and a form that allows for rounding."""

from intervalprop.propagation.crown.engine import CROWN

__all__ = ["CROWN"]
