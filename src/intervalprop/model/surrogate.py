"""A backbone with its scaling and its bound engine: physical boxes in, physical boxes out."""

import dataclasses
import warnings
from typing import Any

import torch
from torch import Tensor, nn

from intervalprop.backbones import Backbone, Network, Sizes
from intervalprop.backbones.projection import CUTOFF, Projection
from intervalprop.backbones.scaling import Profile, Scaling
from intervalprop.calibration import Calibration
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.interval import Interval
from intervalprop.model.domain import Domain
from intervalprop.model.mesh import resolution
from intervalprop.model.schema import Schema
from intervalprop.propagation.direct import Form
from intervalprop.propagation.engine import Engine
from intervalprop.spec import describe, matches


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
        # The directions that the runs span, if the network was trained on boxes made from them.
        self.span: Projection | None = None
        self.profile: Profile | None = None
        self.calibration: Calibration | None = None
        self.is_built = False
        _keep_freed_memory()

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

        With a `cutoff`, input fields are projected on the directions that spread more than that
        share of the largest. `runs` are the points that the boxes were made from, if they were.
        """
        self._create(schema)
        self.domain.fit(x, x if runs is None else runs)
        self.profile = Profile.of(y, len(schema.channels))
        y = self._less_profile(y)
        for scaling, boxes in ((self.inputs, x), (self.outputs, y)):
            scaling.fit(torch.cat([boxes.lower, boxes.upper]))
            if self.paired:
                scaling.fit_radii(boxes)
        if cutoff is not None:
            encoded, y = self._encode(self._scaled(x, self.inputs)), y.map(self.outputs)
            in_field = schema.in_field.repeat(2 if self.paired else 1)
            targets = [y.centre, y.radius] if self.paired else [y.centre]
            self.projection = Projection.of(encoded, in_field, cutoff, targets)
        if runs is not None:
            self.span = Projection.of(self.inputs(runs.centre), schema.in_field, CUTOFF)
        self._build_backbone()

    def warn_if_blind(self) -> None:
        varying = int((self.domain.high > self.domain.low).sum())
        if self._of_runs and (rank := self._of_runs.linear.out_features) < varying:
            warnings.warn(
                f"The training inputs span {rank} of their {varying} directions, and the surrogate "
                "is blind to the others. Runs whose inputs vary more independently would give "
                "truer bounds.",
                BoundsWarning,
                stacklevel=2,
            )

    def unfamiliar(self, box: Interval) -> Tensor:
        """Which boxes reach into directions that the training data do not span.

        Every box around a smooth field does, so there only its centre is judged.
        """
        flags = torch.zeros_like(box.lower[:, 0], dtype=torch.bool)
        if self._of_runs:
            scaled = box.map(self.inputs).to(self.dtype)
            radius = scaled.radius * ~self.schema.in_field.to(flags.device)
            flags |= self._of_runs.discards(scaled.centre, radius)
        if self.paired and self.projection:
            flags |= self.projection.discards(self._encode(self.scaled(box)))
        return flags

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
        for name in ("projection", "span"):
            if (weight := state.get(f"{name}.linear.weight")) is not None:
                setattr(self, name, Projection(weight.shape[1], weight.shape[0]))
        if (values := state.get("profile.values")) is not None:
            self.profile = Profile(values.cpu())
        self._build_backbone()
        self.to(state["mesh"].dtype).load_state_dict(state)
        self.calibration = header["calibration"] and Calibration(**header["calibration"])
        self._check_engine(header)

    def network(self, mesh: Tensor | None = None) -> Network:
        """The network in scaled units, at the training mesh or at other scaled coordinates."""
        network = self.backbone.at(self.mesh if mesh is None else mesh)
        if self.projection is None:
            return network
        return Network(nn.Sequential(self.projection.linear, *network.layers), network.readout)

    def scaled(self, box: Interval) -> Interval:
        return self._scaled(box, self.inputs).to(self.dtype)

    def scaled_target(self, bounds: Interval, points: Tensor | slice = slice(None)) -> Interval:
        """`bounds` are those at the mesh's `points`."""
        return self._scaled(self._less_profile(bounds, points), self.outputs).to(self.dtype)

    def physical(self, scaled_bounds: Interval, profile: Profile | None = None) -> Interval:
        """Uncalibrated bounds. Away from the training mesh they need the `profile` there."""
        if self.paired:
            scaled_bounds = self.outputs.magnify(scaled_bounds.to(torch.float64), power=-1)
        bounds = scaled_bounds.map(self.outputs.undo)
        profile = profile or self.profile
        return bounds + profile.values.flatten() if profile else bounds

    def calibrated(self, bounds: Interval) -> Interval:
        return self.calibration.widen(bounds) if self.calibration else bounds

    def full_precision(self) -> torch.autocast:
        """A context without mixed precision, whose rounding would move the bounds."""
        device = self.mesh.device.type
        return torch.autocast(
            device if torch.amp.is_autocast_available(device) else "cpu", enabled=False
        )

    def forward(self, box: Interval) -> Interval:
        with self.full_precision():
            return self.calibrated(self.physical(self.engine(self.network(), self.scaled(box))))

    @property
    def _of_runs(self) -> Projection | None:
        return self.projection if self.pointwise else self.span

    def _check_engine(self, header: dict[str, Any]) -> None:
        """Another engine than the stored one must give the same bounds, or the user must know."""
        old, new = header["algorithm"], self.engine.algorithm
        # Libraries agree on interval arithmetic, but draw the same lines around ReLU alone.
        agreed = new.startswith("IBP") or type(self.backbone.activation) is nn.ReLU
        if matches(self.engine, header["engine"]) or (old == new and agreed and not self.pointwise):
            return
        if self.calibration and not (self.pointwise and self.calibration.on_points):
            raise InputError(
                "A calibration holds for the engine that it was made with only. For another "
                "engine use the uncalibrated checkpoint."
            )
        if not self.pointwise:
            warnings.warn(
                f"The model was fitted so that its own engine's {old} gives the true bounds. Those "
                f"of {self.engine} may be narrower than the truth.",
                BoundsWarning,
                stacklevel=2,
            )

    def _less_profile(self, y: Interval, points: Tensor | slice = slice(None)) -> Interval:
        return y - self.profile.values[points].flatten() if self.profile else y

    def _scaled(self, box: Interval, scaling: Scaling) -> Interval:
        return scaling.magnify(box.map(scaling)) if self.paired else box.map(scaling)

    def _encode(self, scaled: Interval) -> Tensor:
        """What the first layer receives for a box."""
        return self.engine.encode(scaled) if isinstance(self.engine, Form) else scaled.centre

    def _create(self, schema: Schema) -> None:
        self.schema, self.is_built = schema, True
        self.projection = self.span = self.profile = None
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
        points, channels = len(self.mesh), len(self.schema.channels)
        self.backbone.build(Sizes(inputs, points, channels, resolution(self.mesh), self.paired))


def _keep_freed_memory() -> None:
    """glibc returns freed memory to the system, beyond twice the largest block freed so far.

    Each step would then fault its temporaries in afresh, which can double its time. This block is
    just under the largest that glibc counts, and is never touched.
    """
    torch.empty(30_000_000, dtype=torch.uint8, device="cpu")
