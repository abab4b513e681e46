"""Emulators of arrays, for tests."""

import warnings

import numpy as np
import torch
from scipy.stats import qmc

from intervalprop.emulation import emulate
from intervalprop.model.inference import Model
from intervalprop.questions.schema import Schema


def design(runs, inputs, seed=0):
    return qmc.LatinHypercube(inputs, seed=seed).random(runs)


def tensor(values):
    return torch.tensor(np.array(values, dtype=float))


def fitted(x, y, *, field_input=False, points=None, whole=None, **options):
    """`y` is one output: `[runs]`, or `[runs, nodes]` for a field."""
    inputs = {"x": (x.shape[1],)} if field_input else {f"x{i}": () for i in range(x.shape[1])}
    if y.ndim == 2 and points is None:
        points = np.linspace(0, 1, y.shape[1])[:, None]
    coordinates = torch.zeros(1, 0) if points is None else tensor(points)
    schema = Schema(inputs, ["y"], y.shape[1:], None, coordinates, **(whole or {}))
    return Model(emulate(schema, tensor(x), tensor(y).reshape(len(x), -1), **options))


def bounds(model, lower, upper=None, **options):
    with warnings.catch_warnings(action="ignore"):
        upper = lower if upper is None else upper
        return model.propagate(np.atleast_2d(lower), np.atleast_2d(upper), **options)


def flags(model, lower, upper):
    return {name for name, flag in bounds(model, lower, upper).flags.items() if flag.any()}


def fit_of(model):
    return model.surrogate.fits[0]
