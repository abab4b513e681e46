"""What to compute for a model, checked once, for any number of chunks of boxes."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from intervalprop.arithmetic import full_precision, keep_freed_memory
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.bounds import Bounds, Listing, joined
from intervalprop.model.surrogate import Answer, Request, Surrogate
from intervalprop.propagation import Certify
from intervalprop.propagation.attained import is_tracked
from intervalprop.questions.arguments import as_float64, as_points
from intervalprop.questions.boxes import Listed
from intervalprop.questions.schema import Schema
from intervalprop.questions.tables import Columns
from intervalprop.runs.provenance import KeptRuns

_VALUES_AT_ONCE = 1 << 19
_MOST_COMBINATIONS = 4096


class Query:
    """`schema` names the values of its bounds, and the inputs of their worst cases."""

    def __init__(
        self,
        surrogate: Surrogate,
        coordinates: Any = None,
        certify: bool | Certify = False,
        worst_case: bool = False,
        basis: Any = None,
        limits: Interval | None = None,
    ) -> None:
        self.surrogate = surrogate
        self.schema = schema = surrogate.schema
        self.listed_points = coordinates is not None
        if self.listed_points and surrogate.calibration:
            raise InputError(
                "A calibration holds at the training mesh only. For new coordinates use the "
                "uncalibrated checkpoint."
            )
        if self.listed_points and not schema.is_field:
            raise InputError("Only a field, as from a DeepONet, has values at new coordinates.")
        self.coordinates = schema.coordinates
        if self.listed_points:
            self.coordinates = as_points(coordinates, schema).cpu()
        self.request = Request(
            self.coordinates.to(surrogate.device) if self.listed_points else None,
            Certify() if certify is True else certify or None,
            worst_case,
            None if basis is None else _basis(basis, surrogate),
            limits,
        )
        keep_freed_memory()
        with torch.no_grad(), full_precision(surrogate.device):
            self._bound = surrogate.prepare(self.request)
        self._loss = self._loss_at_points()
        inputs = surrogate.schema.input_size
        outputs = len(self.coordinates) * len(surrogate.schema.channels)
        self.values_per_box = inputs + outputs * (1 + inputs * bool(worst_case or certify))

    @property
    def box_schema(self) -> Schema:
        """The model's schema, with the coefficients as its input if there is a basis."""
        schema, basis = self.surrogate.schema, self.request.basis
        if basis is None:
            return schema
        inputs: dict[str, tuple[int, ...]] = {"coefficients": (len(basis),)}
        return dataclasses.replace(schema, inputs=inputs, integers=[], categories={})

    def hull(self, box: Interval) -> Interval:
        """The range of each input, which a box of coefficients implies."""
        return self.request.hull(box.to(self.surrogate.device)).to("cpu")

    def points_in(self, box: Interval) -> Tensor | None:
        """If only a part of one box counts, points that stand for that part."""
        return None

    def centre(self, box: Interval) -> Tensor:
        """Of the part of each box that counts."""
        return box.centre

    def columns(self, box: Interval) -> Columns:
        """What it tells of the boxes besides their bounds."""
        return {}

    def estimator(self, column: int, extras: Tensor) -> Callable[[Tensor], Tensor] | None:
        """One of its values, or that at the mesh's nearest node, at points of the model's inputs.

        `extras` are the inputs that only a formula names. None if the value rests on no model.
        """
        surrogate, channels = self.surrogate, len(self.surrogate.schema.channels)
        node, channel = divmod(column, channels)
        if self.listed_points:
            node = int((surrogate.schema.coordinates - self.coordinates[node]).norm(dim=1).argmin())
        columns = torch.tensor([node * channels + channel], device=surrogate.device)
        return lambda x: surrogate.predict(x.to(columns.device), columns).estimate[:, 0].cpu()

    def runs_in(self, box: Interval) -> tuple[Tensor, Interval] | None:
        """The kept runs within one box, and the values `[runs, kept nodes, channels]` that they
        surely reach. None if they do not tell of these bounds."""
        if not (runs := self._runs):
            return None
        rows = runs.within(box)[0].nonzero()[:, 0]
        return rows, Interval.point(runs.y[rows])

    @property
    def _runs(self) -> KeptRuns | None:
        is_plain = self.request.basis is None and not self.listed_points
        return self.surrogate.provenance.runs if is_plain else None

    def listing(self, bounds: Bounds) -> Listing:
        """Of the model's own outputs."""
        points = self.coordinates if self.listed_points else None
        return Listing(bounds, self.surrogate.schema, points)

    def __call__(self, box: Interval) -> Bounds:
        """Differentiable, if the box requires a gradient."""
        with torch.set_grad_enabled(is_tracked(box)):
            return self._bounds(box)

    def _bounds(self, box: Interval) -> Bounds:
        rows = max(1, _VALUES_AT_ONCE // max(self.values_per_box, 128))
        values: dict[str, Tensor] = {}
        flags: dict[str, Tensor] = {}
        for start in range(0, len(box), rows):
            with full_precision(self.surrogate.device):
                parts = self.answer(box[start : start + rows].to(self.surrogate.device))
            # Filled in place: joining the parts afterwards would hold the result twice.
            for whole, part in zip((values, flags), parts, strict=True):
                for name, value in part.items():
                    if name not in whole:
                        whole[name] = value.new_empty(len(box), *value.shape[1:])
                    whole[name][start : start + rows] = value
        shape = self.surrogate.schema.shape_outputs
        shaped: dict[str, Any] = {k: shape(it, self.listed_points) for k, it in values.items()}
        return Bounds(flags=flags, **shaped)

    def answer(self, box: Interval) -> Answer:
        """The model's own, made to hold the real runs and the error of their interpolation."""
        (values, flags), runs = self._bound(box), self._runs
        if runs:
            values = {name: it.clone() for name, it in values.items()}
            runs.enclose(box, values)
        if self._loss is not None:
            outwards = {"lower": -1, "upper": 1, "inner_lower": 1, "inner_upper": -1}
            values |= {k: values[k] + it * self._loss for k, it in outwards.items() if k in values}
        return Answer(values, flags)

    def _loss_at_points(self) -> Tensor | None:
        loss, mesh = self.surrogate.provenance.loss, self.surrogate.schema.coordinates
        if loss is not None and self.listed_points:
            from intervalprop.files.interpolation import interpolate

            by_node, points = loss.view(len(mesh), -1).numpy(), self.coordinates.numpy()
            there = interpolate(mesh.numpy(), by_node, points, linear=True)
            loss = torch.from_numpy(there).abs().flatten()
        return None if loss is None else loss.to(self.surrogate.device)


class Derived(Query):
    """Answers as another query does, but for what a subclass changes."""

    def __init__(self, inner: Query) -> None:
        self.inner, self.surrogate, self.schema = inner, inner.surrogate, inner.schema
        self.listed_points, self.coordinates = inner.listed_points, inner.coordinates
        self.request, self.values_per_box = inner.request, inner.values_per_box

    def __call__(self, box: Interval) -> Bounds:
        return self.inner(box)

    def hull(self, box: Interval) -> Interval:
        return self.inner.hull(box)

    def estimator(self, column: int, extras: Tensor) -> Callable[[Tensor], Tensor] | None:
        return self.inner.estimator(column, extras)

    def runs_in(self, box: Interval) -> tuple[Tensor, Interval] | None:
        return self.inner.runs_in(box)

    def listing(self, bounds: Bounds) -> Listing:
        return self.inner.listing(bounds)


class Union(Derived):
    """Some inputs take only `listed` values. The bounds hold for every combination of those."""

    def __init__(self, inner: Query, listed: Listed) -> None:
        super().__init__(inner)
        if (count := math.prod(map(len, listed.values()))) > _MOST_COMBINATIONS:
            raise InputError(
                f"The listed values make {count:,} combinations, and {_MOST_COMBINATIONS:,} are "
                "the most. Give some of these inputs a range."
            )
        self._listed = listed

    def __call__(self, box: Interval) -> Bounds:
        return joined([_merged(self.inner(self._cases(row))) for row in box.split(1)])

    def runs_in(self, box: Interval) -> tuple[Tensor, Interval] | None:
        found = [it for case in self._cases(box).split(1) if (it := self.inner.runs_in(case))]
        if not found:
            return None
        return torch.cat([rows for rows, _ in found]), Interval.cat(values for _, values in found)

    def _cases(self, box: Interval) -> Interval:
        """An input that is fixed between its values, as for a driver, goes to the nearest."""
        options = []
        for at, values in self._listed.items():
            low, high = float(box.lower[0, at]), float(box.upper[0, at])
            nearest = min((abs(value - low), value) for value in values)[1]
            options.append([value for value in values if low <= value <= high] or [nearest])
        chosen = box.lower.new_tensor(list(itertools.product(*options)))
        cases = box.map(lambda end: end.repeat(len(chosen), 1))
        cases.lower[:, list(self._listed)] = cases.upper[:, list(self._listed)] = chosen
        return cases


def _merged(cases: Bounds) -> Bounds:
    arrays = {}
    for name, values in cases.arrays().items():
        if name.endswith("_at"):
            pick = cases.lower.argmin if name == "lower_at" else cases.upper.argmax
            arrays[name] = values.take_along_dim(pick(0, keepdim=True)[..., None], dim=0)
        else:
            arrays[name] = (values.amin if name.endswith("lower") else values.amax)(0, keepdim=True)
    return Bounds(flags={k: it.any(0, keepdim=True) for k, it in cases.flags.items()}, **arrays)


def _basis(values: Any, surrogate: Surrogate) -> Tensor:
    basis, inputs = as_float64(values, "The modes of a basis"), surrogate.schema.input_size
    basis = basis.flatten(1) if basis.ndim > 2 else basis
    if basis.shape[1:] != (inputs,) or not len(basis) or not basis.isfinite().all():
        raise InputError(
            f"A basis must be finite, of shape [coefficients, {inputs}], not {list(basis.shape)}."
        )
    if surrogate.calibration and not surrogate.calibration.on_points:
        raise InputError(
            "This calibration holds for boxes of independent inputs only. With a basis use the "
            "uncalibrated checkpoint."
        )
    return basis.to(surrogate.device)
