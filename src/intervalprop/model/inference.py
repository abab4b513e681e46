"""A trained model, as users call it."""

import dataclasses
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from intervalprop.backbones import Network
from intervalprop.backbones.scaling import Profile
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.interval import Interval
from intervalprop.model import checkpoint as checkpoints
from intervalprop.model.arguments import as_boxes, as_points
from intervalprop.model.flags import Tally, flags_of, in_order
from intervalprop.model.mesh import Neighbours
from intervalprop.model.surrogate import Surrogate
from intervalprop.propagation import Certify, Engine, GradientSearch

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
    """

    lower: Any
    upper: Any
    flags: dict[str, Any]
    certified_lower: Any = None
    certified_upper: Any = None
    lower_at: Any = None
    upper_at: Any = None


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
    ) -> Bounds:
        """Bound every output over each box, and warn once if any box is flagged.

        Args:
            lower: `[boxes, inputs]`; array inputs are flattened and joined.
            upper: The same shape.
            coordinates: `[points, dim]` at which to evaluate a field instead of its own mesh.
            certify: Also give outer bounds on a pointwise surrogate.
            worst_case: Also give the inputs that attain each searched bound.
        """
        box = as_boxes(lower, upper, self.surrogate.schema)
        bounds = Query(self.surrogate, coordinates, certify, worst_case)(box)
        tally = Tally()
        tally.add(bounds.flags)
        tally.warn()
        if isinstance(lower, Tensor):
            return _map(bounds, lambda value: value.to(lower.device))
        return _map(bounds, lambda value: value.cpu().numpy())


class Query:
    """What to compute, checked once, for any number of chunks of boxes."""

    def __init__(
        self,
        surrogate: Surrogate,
        coordinates: Any = None,
        certify: bool | Certify = False,
        worst_case: bool = False,
    ) -> None:
        if certify and not surrogate.pointwise:
            raise InputError("Only a model trained on points (search, opt_prop) can be certified.")
        if worst_case and not isinstance(surrogate.engine, GradientSearch):
            raise InputError("Only a model that searches its boxes knows the worst-case inputs.")
        self.surrogate, self.worst_case = surrogate, worst_case
        self.certifier = Certify() if certify is True else certify or None
        self.listed_points = coordinates is not None
        self.coordinates, self._profile = surrogate.schema.coordinates, surrogate.profile
        with torch.no_grad(), surrogate.full_precision():
            mesh = self._mesh(coordinates) if self.listed_points else None
            self.network: Network = surrogate.network(mesh)
        inputs = surrogate.schema.input_size
        outputs = len(self.coordinates) * len(surrogate.schema.channels)
        self.values_per_box = inputs + outputs * (1 + inputs * worst_case)

    @torch.no_grad()
    def __call__(self, box: Interval) -> Bounds:
        rows = max(1, _VALUES_AT_ONCE // max(self.values_per_box, 128))
        values: dict[str, Tensor] = {}
        flags: dict[str, Tensor] = {}
        for start in range(0, len(box), rows):
            with self.surrogate.full_precision():
                parts = self._bound(box[start : start + rows].to(self.surrogate.mesh.device))
            # Filled in place: joining the parts afterwards would hold the result twice.
            for whole, part in zip((values, flags), parts, strict=True):
                for name, value in part.items():
                    if name not in whole:
                        whole[name] = value.new_empty(len(box), *value.shape[1:])
                    whole[name][start : start + rows] = value
        shape = self.surrogate.schema.shape_outputs
        shaped = {name: shape(value, self.listed_points) for name, value in values.items()}
        return Bounds(flags=flags, **shaped)

    def _bound(self, box: Interval) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
        surrogate, engine, values = self.surrogate, self.surrogate.engine, dict[str, Tensor]()
        scaled = surrogate.scaled(box)
        if self.worst_case and isinstance(engine, GradientSearch):
            found, at = engine.extremes(self.network, scaled)
            at = surrogate.inputs.undo(at).clamp(box.lower[:, None, None], box.upper[:, None, None])
            values.update(lower_at=at[:, 0], upper_at=at[:, 1])
        else:
            found = engine(self.network, scaled)
        bounds = surrogate.physical(found, self._profile)
        flags = flags_of(surrogate, box, bounds)
        if flags["crossed"].any():
            bounds = in_order(bounds)
        bounds = surrogate.calibrated(bounds)
        if self.certifier:
            outer = surrogate.physical(self.certifier(self.network, scaled), self._profile)
            outer = surrogate.calibrated(in_order(outer))
            values.update(certified_lower=outer.lower, certified_upper=outer.upper)
        return {"lower": bounds.lower, "upper": bounds.upper, **values}, flags

    def _mesh(self, coordinates: Any) -> Tensor:
        surrogate = self.surrogate
        if not surrogate.backbone.takes_coordinates:
            raise InputError("Only a DeepONet can be evaluated at new coordinates.")
        if surrogate.calibration:
            raise InputError(
                "A calibration holds at the training mesh only. For new coordinates use the "
                "uncalibrated checkpoint."
            )
        points = as_points(coordinates, surrogate.schema)
        self.coordinates = points.cpu()
        mesh = surrogate.coordinates(points.to(surrogate.mesh.device)).to(surrogate.dtype)
        neighbours = Neighbours(surrogate.mesh, mesh)
        if outside := int(neighbours.off_mesh().sum()):
            message = f"{outside} of the coordinates lie beyond the training mesh; distrust them."
            warnings.warn(message, BoundsWarning, stacklevel=4)
        if surrogate.profile:
            self._profile = Profile(neighbours.interpolate(surrogate.profile.values))
        return mesh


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


def _map(bounds: Bounds, function: Any) -> Bounds:
    present = {name: value for name, value in vars(bounds).items() if isinstance(value, Tensor)}
    flags = {name: function(flag) for name, flag in bounds.flags.items()}
    return dataclasses.replace(bounds, flags=flags, **{k: function(v) for k, v in present.items()})
