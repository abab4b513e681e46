"""A trained model, as users call it."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from intervalprop.arithmetic import full_precision, keep_freed_memory
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.flags import Tally
from intervalprop.model.surrogate import Request, Surrogate
from intervalprop.propagation import Certify, Engine
from intervalprop.questions.arguments import (
    as_boxes,
    as_float64,
    as_points,
)
from intervalprop.questions.columns import named_inputs
from intervalprop.questions.schema import Schema

_VALUES_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Bounds:
    """The result of `propagate`: float64 tensors if it was given tensors, otherwise arrays.

    Attributes:
        lower: `[boxes, outputs]`, or `[boxes, *field shape]` with a last axis if there are several.
        upper: The same shape.
        flags: By reason, `[boxes]` of bool: the boxes whose bounds deserve less trust.
        certified_lower: On request, an outer bound that the network provably stays above.
        certified_upper: The same from above.
        lower_at: On request, the inputs that attain `lower`: its shape, then `[inputs]`.
        upper_at: The same for `upper`.
        estimate_lower: Where `lower` includes an allowance for the model's error, the model's own.
        estimate_upper: The same for `upper`.
        inner_lower: With the allowance counted against it, the output still gets this low.
        inner_upper: Likewise, it still gets this high.
    """

    lower: Any
    upper: Any
    flags: dict[str, Any]
    certified_lower: Any = None
    certified_upper: Any = None
    lower_at: Any = None
    upper_at: Any = None
    estimate_lower: Any = None
    estimate_upper: Any = None
    inner_lower: Any = None
    inner_upper: Any = None

    def values(self) -> dict[str, Any]:
        """What is written to a file besides the flags, in the order of its columns."""
        left_out = "flags", "inner_lower", "inner_upper"
        return {k: v for k, v in vars(self).items() if v is not None and k not in left_out}


class Model:
    """Box in, box out, in physical units."""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate.eval()

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs, in the order of `propagate`'s columns."""
        return list(self.surrogate.schema.inputs)

    @property
    def outputs(self) -> list[str]:
        return list(self.surrogate.schema.outputs)

    def propagate(
        self,
        lower: Any,
        upper: Any,
        *,
        coordinates: Any = None,
        certify: bool | Certify = False,
        worst_case: bool = False,
        basis: Any = None,
    ) -> Bounds:
        """Bound every output over each box, and warn once if any box is flagged.

        Args:
            lower: `[boxes, inputs]`; array inputs are flattened and joined.
            upper: The same shape.
            coordinates: `[points, dim]` at which to evaluate a field instead of its own mesh.
            certify: Also give outer bounds on a pointwise surrogate.
            worst_case: Also give the inputs that attain each searched bound.
            basis: `[coefficients, inputs]`. The boxes then bound the coefficients of an interval
                field, whose inputs are `coefficients @ basis`.
        """
        query = Query(self.surrogate, coordinates, certify, worst_case, basis)
        bounds = query(as_boxes(lower, upper, query.box_schema))
        tally = Tally()
        tally.add(bounds.flags)
        tally.warn()
        if isinstance(lower, Tensor):
            return mapped(bounds, lambda value: value.to(lower.device))
        return mapped(bounds, lambda value: value.cpu().numpy())


class Query:
    """What to compute, checked once, for any number of chunks of boxes."""

    def __init__(
        self,
        surrogate: Surrogate,
        coordinates: Any = None,
        certify: bool | Certify = False,
        worst_case: bool = False,
        basis: Any = None,
    ) -> None:
        self.surrogate, schema = surrogate, surrogate.schema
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
        )
        keep_freed_memory()
        with torch.no_grad(), full_precision(surrogate.device):
            self._bound = surrogate.prepare(self.request)
        inputs = surrogate.schema.input_size
        outputs = len(self.coordinates) * len(surrogate.schema.channels)
        self.values_per_box = inputs + outputs * (1 + inputs * worst_case)

    @property
    def box_schema(self) -> Schema:
        """The model's schema, with the coefficients as its input if there is a basis."""
        schema, basis = self.surrogate.schema, self.request.basis
        if basis is None:
            return schema
        inputs: dict[str, tuple[int, ...]] = {"coefficients": (len(basis),)}
        return dataclasses.replace(schema, inputs=inputs, integers=[], categories={})

    @torch.no_grad()
    def __call__(self, box: Interval) -> Bounds:
        rows = max(1, _VALUES_AT_ONCE // max(self.values_per_box, 128))
        values: dict[str, Tensor] = {}
        flags: dict[str, Tensor] = {}
        for start in range(0, len(box), rows):
            with full_precision(self.surrogate.device):
                parts = self._bound(box[start : start + rows].to(self.surrogate.device))
            # Filled in place: joining the parts afterwards would hold the result twice.
            for whole, part in zip((values, flags), parts, strict=True):
                for name, value in part.items():
                    if name not in whole:
                        whole[name] = value.new_empty(len(box), *value.shape[1:])
                    whole[name][start : start + rows] = value
        shape = self.surrogate.schema.shape_outputs
        shaped = {name: shape(value, self.listed_points) for name, value in values.items()}
        return Bounds(flags=flags, **shaped)


def load(
    path: str | Path,
    *,
    engine: Engine | None = None,
    device: str | torch.device = "cpu",
    trust: bool = False,
) -> Model:
    """Open a checkpoint.

    Args:
        path: A run's `best.ckpt`, or any other checkpoint of this package.
        engine: Another bound engine than the one in the checkpoint.
        device: Where to compute.
        trust: Allow the checkpoint to import classes from outside intervalprop and torch.
    """
    surrogate = checkpoints.surrogate_in(checkpoints.read(path), trust, engine)
    return Model(surrogate.to(device).requires_grad_(False))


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


def mapped(bounds: Bounds, function: Any) -> Bounds:
    present = {name: value for name, value in vars(bounds).items() if isinstance(value, Tensor)}
    flags = {name: function(flag) for name, flag in bounds.flags.items()}
    return dataclasses.replace(bounds, flags=flags, **{k: function(v) for k, v in present.items()})


def named_columns(bounds: Bounds, schema: Schema) -> dict[str, np.ndarray]:
    """`NAME_lower`, `NAME_upper` and what else was asked for; flags as 0 or 1; the estimates."""
    columns: dict[str, np.ndarray] = {}
    estimates: dict[str, np.ndarray] = {}
    for index, name in enumerate(schema.outputs):
        axis = bounds.lower.ndim - 1
        for key, value in bounds.values().items():
            if len(schema.outputs) > 1 or not schema.is_field:
                value = value.select(axis, index)
            if key.endswith("_at"):
                inputs = named_inputs(value, schema).items()
                columns |= {f"{name}_{key}_{input_name}": part for input_name, part in inputs}
            else:
                into = estimates if key.startswith("estimate") else columns
                into[f"{name}_{key}"] = value.cpu().numpy()
    flags = {name: flag.to(torch.int8).cpu().numpy() for name, flag in bounds.flags.items()}
    return columns | flags | estimates
