"""A backbone with its scaling and its bound engine: physical boxes in, physical boxes out."""

import dataclasses
import math
import warnings
from typing import Any

import torch
from torch import Tensor, nn

from intervalprop.backbones import Backbone, Network, Sizes
from intervalprop.backbones.projection import NOISE, Projection
from intervalprop.backbones.scaling import Scaling
from intervalprop.calibration import Calibration
from intervalprop.errors import BoundsWarning
from intervalprop.interval import Interval
from intervalprop.model.domain import Domain
from intervalprop.model.schema import Schema
from intervalprop.propagation.direct import Form
from intervalprop.propagation.engine import Engine
from intervalprop.spec import describe


class Surrogate(nn.Module):
    """All that a checkpoint needs for inference. `adapt` or `restore` creates its layers.

    A `pointwise` surrogate approximates the simulator itself. Any other is only meaningful
    together with the engine that it was trained through.
    """

    schema: Schema
    mesh: Tensor

    def __init__(self, backbone: Backbone, engine: Engine, pointwise: bool) -> None:
        super().__init__()
        self.backbone, self.engine, self.pointwise = backbone, engine, pointwise
        self.projection: Projection | None = None
        self.calibration: Calibration | None = None
        self.is_built = False

    @property
    def dtype(self) -> torch.dtype:
        return self.mesh.dtype

    @property
    def paired(self) -> bool:
        """Whether the network reads and writes whole boxes, so that their radii need a scale."""
        return isinstance(self.engine, Form)

    def adapt(
        self,
        schema: Schema,
        x: Interval,
        y: Interval,
        cutoff: float | None,
        runs: Interval | None = None,
    ) -> None:
        """Fit the scaling and the domain to training data, and start with fresh weights.

        With a `cutoff`, inputs are projected on the directions that spread more than that share
        of the largest; scalar inputs lose exact dependencies only. `runs` are the points that the
        boxes were made from, if they were.
        """
        self._create(schema)
        self.domain.fit(x, x if runs is None else runs)
        for scaling, boxes in ((self.inputs, x), (self.outputs, y)):
            scaling.fit(torch.cat([boxes.lower, boxes.upper]))
            if self.paired:
                scaling.fit_radii(boxes)
        if cutoff is not None:
            encoded, target = self._encode(self._scaled(x, self.inputs)), self.outputs(y.centre)
            self.projection = Projection.of(encoded, target, cutoff if schema.has_arrays else NOISE)
        self._build_backbone()

    def warn_if_blind(self) -> None:
        varying = int((self.domain.high > self.domain.low).sum())
        if self.projection and (rank := self.projection.linear.out_features) < varying:
            warnings.warn(
                f"The training inputs span {rank} of their {varying} directions, and the surrogate "
                "is blind to the others. Runs whose inputs vary more independently would give "
                "truer bounds.",
                BoundsWarning,
                stacklevel=2,
            )

    def unfamiliar(self, box: Interval) -> Tensor:
        """Which boxes reach into directions that the projection discards.

        Every box around a smooth field does, so there only its centre is judged.
        """
        if self.projection is None:
            return torch.zeros_like(box.lower[:, 0], dtype=torch.bool)
        scaled = self.scaled(box)
        whole = self.pointwise and not self.schema.has_arrays
        return self.projection.discards(scaled if whole else self._encode(scaled))

    def header(self) -> dict[str, Any]:
        """As plain data, what `restore` needs besides the state dict."""
        return {
            "backbone": describe(self.backbone),
            "engine": describe(self.engine),
            "algorithm": self.engine.algorithm,
            "pointwise": self.pointwise,
            "schema": dataclasses.asdict(self.schema),
            "calibration": self.calibration and dataclasses.asdict(self.calibration),
        }

    def restore(self, header: dict[str, Any], state: dict[str, Tensor]) -> None:
        schema = Schema(**header["schema"])
        self._create(dataclasses.replace(schema, coordinates=schema.coordinates.cpu()))
        if (weight := state.get("projection.linear.weight")) is not None:
            self.projection = Projection(weight.shape[1], weight.shape[0])
        self._build_backbone()
        self.to(state["mesh"].dtype).load_state_dict(state)
        self.calibration = header["calibration"] and Calibration(**header["calibration"])

    def network(self, mesh: Tensor | None = None) -> Network:
        """The network in scaled units, at the training mesh or at other scaled coordinates."""
        network = self.backbone.at(self.mesh if mesh is None else mesh)
        if self.projection is None:
            return network
        return Network(nn.Sequential(self.projection.linear, *network.layers), network.readout)

    def scaled(self, box: Interval) -> Interval:
        return self._scaled(box, self.inputs).to(self.dtype)

    def scaled_target(self, bounds: Interval) -> Interval:
        return self._scaled(bounds, self.outputs).to(self.dtype)

    def physical(self, scaled_bounds: Interval) -> Interval:
        if self.paired:
            scaled_bounds = self.outputs.magnify(scaled_bounds.to(torch.float64), power=-1)
        bounds = scaled_bounds.map(self.outputs.undo)
        return self.calibration.widen(bounds) if self.calibration else bounds

    def full_precision(self) -> torch.autocast:
        """A context without mixed precision, whose rounding would move the bounds."""
        device = self.mesh.device.type
        return torch.autocast(
            device if torch.amp.is_autocast_available(device) else "cpu", enabled=False
        )

    def forward(self, box: Interval) -> Interval:
        with self.full_precision():
            return self.physical(self.engine(self.network(), self.scaled(box)))

    def _scaled(self, box: Interval, scaling: Scaling) -> Interval:
        return scaling.magnify(box.map(scaling)) if self.paired else box.map(scaling)

    def _encode(self, scaled: Interval) -> Tensor:
        """What the first layer receives for a box."""
        return self.engine.encode(scaled) if isinstance(self.engine, Form) else scaled.centre

    def _create(self, schema: Schema) -> None:
        self.schema, self.projection, self.is_built = schema, None, True
        self.domain = Domain(schema.input_size)
        self.inputs, self.outputs = Scaling(schema.input_size), Scaling(len(schema.channels))
        self.coordinates = Scaling(schema.coordinates.shape[1])
        self.coordinates.fit_extent(schema.coordinates)
        mesh = self.coordinates(schema.coordinates)
        self.register_buffer("mesh", mesh.to(torch.get_default_dtype()))

    def _build_backbone(self) -> None:
        inputs = self.schema.input_size * (2 if self.paired else 1)
        if self.projection is not None:
            inputs = self.projection.linear.out_features
        channels, resolution = len(self.schema.channels), _resolution(self.mesh)
        self.backbone.build(Sizes(inputs, len(self.mesh), channels, resolution, self.paired))


def _resolution(mesh: Tensor) -> tuple[float, ...]:
    """Points along each axis: exact on a full grid, and the root of their number if scattered."""
    distinct = [len(axis.unique()) for axis in mesh.T]
    filled = min(1.0, len(mesh) / math.prod(distinct))
    return tuple(count * filled ** (1 / len(distinct)) for count in distinct)
