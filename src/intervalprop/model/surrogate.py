"""A backbone with its scaling and its bound engine: physical boxes in, physical boxes out."""

import dataclasses
import math
from typing import Any

import torch
from torch import Tensor, nn

from intervalprop.backbones import Backbone, Network, Sizes
from intervalprop.backbones.projection import Projection
from intervalprop.backbones.scaling import Scaling
from intervalprop.calibration import Calibration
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

    def adapt(self, schema: Schema, x: Interval, y: Interval, cutoff: float | None) -> None:
        """Fit the scaling and the domain to training data, and start with fresh weights.

        With a `cutoff`, inputs are projected on the directions that spread more than that share
        of the largest.
        """
        self._create(schema)
        self.domain.fit(x)
        self.inputs.fit(torch.cat([x.lower, x.upper]))
        self.outputs.fit(torch.cat([y.lower, y.upper]))
        if cutoff is not None:
            self.projection = Projection.of(self.encode(x.map(self.inputs)), cutoff)
        self._build_backbone()

    def header(self) -> dict[str, Any]:
        """As plain data, what `restore` needs besides the state dict."""
        return {
            "backbone": describe(self.backbone),
            "engine": describe(self.engine),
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

    def encode(self, scaled: Interval) -> Tensor:
        """What the first layer receives for a box."""
        return self.engine.encode(scaled) if isinstance(self.engine, Form) else scaled.centre

    def scaled(self, box: Interval) -> Interval:
        return box.map(self.inputs).to(self.dtype)

    def physical(self, scaled_bounds: Interval) -> Interval:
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

    def _create(self, schema: Schema) -> None:
        self.schema, self.projection, self.is_built = schema, None, True
        self.domain = Domain(schema.input_size)
        self.inputs, self.outputs = Scaling(schema.input_size), Scaling(len(schema.channels))
        self.coordinates = Scaling(schema.coordinates.shape[1])
        self.coordinates.fit_extent(schema.coordinates)
        mesh = self.coordinates(schema.coordinates)
        self.register_buffer("mesh", mesh.to(torch.get_default_dtype()))

    def _build_backbone(self) -> None:
        paired = isinstance(self.engine, Form)
        inputs = self.schema.input_size * (2 if paired else 1)
        if self.projection is not None:
            inputs = self.projection.linear.out_features
        channels, resolution = len(self.schema.channels), _resolution(self.mesh)
        self.backbone.build(Sizes(inputs, len(self.mesh), channels, resolution, paired))


def _resolution(mesh: Tensor) -> tuple[float, ...]:
    """Points along each axis: exact on a full grid, and the root of their number if scattered."""
    distinct = [len(axis.unique()) for axis in mesh.T]
    filled = min(1.0, len(mesh) / math.prod(distinct))
    return tuple(count * filled ** (1 / len(distinct)) for count in distinct)
