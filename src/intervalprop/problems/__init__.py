"""Simulators and their reference bounds."""

from intervalprop.problems.darcy import Darcy
from intervalprop.problems.diffusion import Diffusion
from intervalprop.problems.oscillator import Oscillator
from intervalprop.problems.poisson import Poisson
from intervalprop.problems.problem import Benchmark, Problem
from intervalprop.problems.reaction import Reaction
from intervalprop.problems.regression import Regression
from intervalprop.problems.simulator import Simulator

__all__ = [
    "Benchmark",
    "Darcy",
    "Diffusion",
    "Oscillator",
    "Poisson",
    "Problem",
    "Reaction",
    "Regression",
    "Simulator",
]
