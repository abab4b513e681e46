"""Fitted functions of a few features that know their own error. Checkpoints name these paths."""

from intervalprop.backbones.regressors.kernels import Covariance, Product, Radial
from intervalprop.backbones.regressors.least_squares import LeastSquares
from intervalprop.backbones.regressors.measured import Local, Spreading
from intervalprop.backbones.regressors.perceptron import Perceptron
from intervalprop.backbones.regressors.process import Process
from intervalprop.backbones.regressors.regressor import Mixture, Regressor, Stack

__all__ = [
    "Covariance",
    "LeastSquares",
    "Local",
    "Mixture",
    "Perceptron",
    "Process",
    "Product",
    "Radial",
    "Regressor",
    "Spreading",
    "Stack",
]
