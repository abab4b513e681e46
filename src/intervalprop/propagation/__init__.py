"""Bound engines: a network and a box in, a box out."""

from intervalprop.propagation.certify import Certify
from intervalprop.propagation.cobyla import COBYLA
from intervalprop.propagation.crown import CROWN
from intervalprop.propagation.direct import CentreRadius, Form, IntervalArithmetic, LowerUpper
from intervalprop.propagation.engine import Engine
from intervalprop.propagation.ibp import IBP
from intervalprop.propagation.lirpa import AutoLiRPA
from intervalprop.propagation.search import GradientSearch
from intervalprop.propagation.sweeping import SweepingSearch

__all__ = [
    "COBYLA",
    "CROWN",
    "IBP",
    "AutoLiRPA",
    "CentreRadius",
    "Certify",
    "Engine",
    "Form",
    "GradientSearch",
    "IntervalArithmetic",
    "LowerUpper",
    "SweepingSearch",
]
