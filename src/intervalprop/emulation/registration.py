"""The alignment of curves by their landmarks, so that few principal components carry them."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.emulation.aligned import Aligned, Axis, Marks, Places, Warp, along
from intervalprop.emulation.assessment import Assessed, reassess
from intervalprop.emulation.channel import Channel
from intervalprop.emulation.continuation import completed, continued
from intervalprop.emulation.landmarks import landmarks
from intervalprop.emulation.reduction import Results
from intervalprop.emulation.regressor import Features
from intervalprop.emulation.response import Points
from intervalprop.emulation.sketch import Sketch
from intervalprop.emulation.tuning_of_forms import CURVES
from intervalprop.errors import counted
from intervalprop.files.coordinates import is_logarithmic
from intervalprop.model.calibration import CAUTION

# Chooses and assesses a model of some results, which a word tells from an output's other parts.
Fitter = Callable[[str, Results], Assessed]


class _Registered(NamedTuple):
    """Curves on the grid of the mean curve. Each is `known` as far as its own axis goes."""

    marks: Marks
    warp: Warp
    grid: Places
    shapes: Results
    known: Bool[Tensor, "runs grid"]


def aligned(plain: Assessed, y: Results, mesh: Points, u: Features, fit: Fitter) -> Assessed:
    """The model of the aligned curves if it is clearly better, and else the `plain` one."""
    enough = y.shape[1] >= CURVES.fewest_nodes and CURVES.fewest_runs <= len(y) <= CURVES.most_runs
    is_curve = mesh.shape[1] == 1 and len(mesh.unique()) == y.shape[1]
    if not (enough and is_curve) or plain.fit.relative < CURVES.least_error:
        return plain
    curves, sketch = _Curves(mesh, y), Sketch(u)
    tried = ((_sketched_error(sketch, it, curves), it) for it in curves.registrations())
    error, best = min(tried, key=lambda pair: pair[0], default=(torch.inf, None))
    if best is None or error > CURVES.promise * _sketched_error(sketch, None, curves):
        return plain
    found = _fitted(curves.registered(best.marks, best.warp, CURVES.fineness), curves, y, fit)
    return found if found.fit.error < CURVES.gain * plain.fit.error else plain


class _Curves:
    """In the order of the axis, and as logarithms if they span decades."""

    def __init__(self, mesh: Points, y: Results) -> None:
        from scipy.interpolate import CubicSpline

        logarithmic = is_logarithmic(mesh[:, 0].sort().values.numpy())
        start, end = Axis(logarithmic, 0, 1)(mesh).aminmax()
        self.axis = Axis(logarithmic, float(start), float(end - start))
        self.places, self.order = self.axis(mesh).sort()
        self.y = y[:, self.order]
        self.logged = (
            bool(y.min() > 0) and CURVES.decades[0] < y.max() / y.min() < CURVES.decades[1]
        )
        self.linked = self.y.log() if self.logged else self.y
        self.splines = [CubicSpline(self.places.numpy(), it) for it in self.linked.numpy()]
        spread = float(self.linked.std(0).max())
        self.ends = [continued(it, spread) for it in self.splines]

    def physical(self, linked: Tensor) -> Tensor:
        return linked.exp() if self.logged else linked

    def registrations(self) -> list[_Registered]:
        found = []
        steps = np.arange(CURVES.finer * (len(self.places) - 1) + 1) / CURVES.finer
        fine = np.interp(steps, np.arange(len(self.places)), self.places.numpy())
        for marks in map(
            torch.from_numpy, landmarks(fine, np.stack([it(fine) for it in self.splines]))
        ):
            ends = [(True, False), (False, False), (False, True)][: 2 + (marks.shape[1] > 1)]
            found += [self.registered(marks, Warp(marks.mean(0), *it), 1) for it in ends]
        return found

    def registered(self, marks: Marks, warp: Warp, fineness: float) -> _Registered:
        own, mean, _ = warp.knots(marks, marks * 0)
        ((at, _),) = along(self.places.expand(len(marks), -1), own, mean)
        spare = 0 if warp.pinned else CURVES.spare * float(at.max() - at.min())
        start, end = float(at.min()) - spare, float(at.max()) + spare
        count = min(round(fineness * len(self.places) * (end - start)), CURVES.most_nodes)
        grid = torch.linspace(start, end, max(count, len(self.places)), dtype=at.dtype)
        ((at, _),) = along(grid.expand(len(marks), -1), mean, own)
        shapes, known = map(np.stack, zip(*map(self._at, range(len(at)), at.numpy()), strict=True))
        values, reached = torch.from_numpy(shapes), torch.from_numpy(known)
        return _Registered(marks, warp, grid, completed(values, reached), reached)

    def _at(self, run: int, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of one curve, and which of them are known."""
        values, known = self.splines[run](places.clip(0, 1)), np.ones(len(places), bool)
        for end, beyond in zip(self.ends[run], (-places, places - 1), strict=True):
            if end is None:
                known &= beyond < 1e-9
            else:
                values[beyond > 0] = end(beyond[beyond > 0])
        return values, known


def _sketched_error(sketch: Sketch, found: _Registered | None, curves: _Curves) -> float:
    if found is None:
        values = sketch.predicted(curves.linked)
    else:
        marks, shapes = sketch.predicted(found.marks.log()).exp(), sketch.predicted(found.shapes)
        marks = found.marks.lerp(marks, CURVES.of_marks)
        own, mean, _ = found.warp.knots(marks, marks * 0)
        ((at, _),) = along(curves.places.expand(len(marks), -1), own, mean)
        ((values, _),) = along(at, found.grid.expand_as(shapes), shapes)
    return float((curves.physical(values) - curves.y).square().mean().sqrt().nan_to_num(torch.inf))


def _fitted(found: _Registered, curves: _Curves, y: Results, fit: Fitter) -> Assessed:
    marks, shape = fit("marks", found.marks), fit("shape", curves.physical(found.shapes))
    assert isinstance(marks.response, Channel)
    assert isinstance(shape.response, Channel)
    grid = torch.stack([found.grid[0], found.grid[1] - found.grid[0]])
    places = torch.empty_like(curves.places).index_copy(0, curves.order, curves.places)
    response = Aligned(
        _doubting(shape.response, found, curves),
        min(1, shape.caution / CAUTION) * _sag(curves.physical(found.shapes)),
        marks.response,
        found.warp,
        grid,
        curves.axis,
        places,
        torch.zeros_like(places),
        float(y.var(0).mean().sqrt()),
    )
    words = f"{shape.fit.model}, aligned at {counted(found.marks.shape[1], 'landmark')}"
    return reassess(response, [marks, shape], y, words)


def _sag(shapes: Results) -> Float[Tensor, " grid"]:
    most = torch.nn.functional.pad(shapes.diff(2).abs().amax(0, keepdim=True) / 8, (1, 1))
    return CURVES.of_sag * torch.nn.functional.max_pool1d(most, 3, 1, 1)[0]


def _doubting(shape: Channel, found: _Registered, curves: _Curves) -> Channel:
    """Where few runs reach, the others' shapes are guesses, which the checks take for true."""
    count, spread = found.known.sum(0), shape.scaled(curves.physical(found.shapes)).std(0)
    share = (CURVES.runs_to_guess / count.clamp(min=1)).square().clamp(max=1)
    more = spread * share * (count < len(found.known)) / shape.inflation
    return dataclasses.replace(shape, leftover=shape.leftover.hypot(more.to(shape.leftover)))
