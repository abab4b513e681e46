"""Verdicts and drivers from Python. The arguments that `propagate` has too mean the same."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from intervalprop.decisions.analysis import Analysis, Findings
from intervalprop.decisions.drivers import shaped
from intervalprop.decisions.requirements import parse_all
from intervalprop.decisions.verdicts import Verdicts
from intervalprop.errors import InputError
from intervalprop.model.arguments import as_boxes
from intervalprop.model.inference import Model, Query, mapped
from intervalprop.model.surrogate import Surrogate


def check(
    model: Model,
    lower: Any,
    upper: Any,
    require: str | Sequence[str],
    *,
    coordinates: Any = None,
    basis: Any = None,
) -> Verdicts:
    """Judge each box against requirements such as `"hoop <= 100"`."""
    surrogate = surrogate_of(model)
    if not (requirements := parse_all(require, surrogate.schema)):
        raise InputError(f'Give a requirement, such as "{model.outputs[0]} <= 100".')
    query = Query(surrogate, coordinates, basis=basis)
    verdicts = _run(Analysis(query, requirements=requirements), lower, upper).verdicts
    assert verdicts is not None
    return dataclasses.replace(
        verdicts, bounds=mapped(verdicts.bounds, lambda it: it.cpu().numpy())
    )


def drivers(
    model: Model, lower: Any, upper: Any, *, coordinates: Any = None, basis: Any = None
) -> dict[str, np.ndarray]:
    """By input, the share of each estimated width that goes when it is fixed at its centre.

    Each array has the shape of `Bounds.lower`.
    """
    query = Query(surrogate_of(model), coordinates, basis=basis)
    return shaped(_run(Analysis(query, with_drivers=True), lower, upper).drivers, query)


def surrogate_of(model: Model) -> Surrogate:
    if not isinstance(model, Model):
        raise InputError(f"Give a model, as from intervalprop.load, not {str(model)[:60]!r}.")
    return model.surrogate


def _run(analysis: Analysis, lower: Any, upper: Any) -> Findings:
    findings = analysis(as_boxes(lower, upper, analysis.schema))
    analysis.warn()
    return findings
