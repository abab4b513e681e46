"""What all networks share: a backbone and an engine, between two scalings."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn
from torch.compiler import is_exporting

from intervalprop.arithmetic import full_precision
from intervalprop.backbones import Backbone, Network, Sizes
from intervalprop.backbones.grid import Grid
from intervalprop.backbones.projection import Projection
from intervalprop.backbones.scaling import NoProfile, Profile, Scaling
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.interval import Interval
from intervalprop.model.allowance import Allowance
from intervalprop.model.flags import Domain, crossed, in_order
from intervalprop.model.mesh import Resampling, resolution
from intervalprop.model.surrogate import Answer, Request, Surrogate
from intervalprop.propagation import CROWN, IBP, Engine, Form, IntervalArithmetic
from intervalprop.questions.schema import Schema
from intervalprop.spec import build, describe, matches


class View(NamedTuple):
    """A network as one request sees it.

    `scaled` takes a box to the network's units, and `inputs_at` takes a point back to inputs.
    """

    network: Network
    profile: NoProfile
    scaled: Callable[[Interval], Interval]
    inputs_at: Callable[[Tensor], Tensor]
    allowance: Allowance | None

    def on_basis(
        self, basis: Float[Tensor, "coefficients inputs"], scaling: Scaling, dtype: torch.dtype
    ) -> "View":
        """With the basis as a first layer, whose own inputs are of order one."""
        modes, shift = basis / scaling.scale, scaling.shift / scaling.scale
        size = modes.abs().amax(1).clamp(min=1e-300)
        modes = modes / size[:, None]
        origin = shift @ torch.linalg.pinv(modes, rtol=1e-6)
        layer = nn.utils.skip_init(nn.Linear, *basis.shape, device=basis.device, dtype=dtype)
        layer.requires_grad_(False).weight.copy_(modes.T)
        layer.bias.copy_(origin @ modes - shift)
        return self._replace(
            network=self.network.after(layer),
            scaled=lambda box: box.map(lambda end: (end * size - origin).to(dtype)),
            inputs_at=lambda at: ((at + origin) / size) @ basis,
        )


class NetworkSurrogate(Surrogate):
    """`adapt` or `restore` creates its layers."""

    mesh: Tensor
    profile: NoProfile

    def __init__(self, backbone: Backbone, engine: Engine) -> None:
        super().__init__()
        self.backbone, self.engine = backbone, engine
        self.projection: Projection | None = None
        self.allowance: Allowance | None = None
        self.is_built = False

    @classmethod
    def of(cls, backbone: Backbone, engine: Engine) -> "NetworkSurrogate":
        """Of this kind, or of the variant of it that the engine needs."""
        return cls(backbone, engine)

    @classmethod
    def from_header(
        cls, header: dict[str, Any], state: dict[str, Tensor], trust: bool, engine: Engine | None
    ) -> "NetworkSurrogate":
        backbone, own = build([header["backbone"], header["engine"]], (nn.Module, Engine), trust)
        network = cls.of(backbone, _instead(engine or own, own))
        network.restore(header, state)
        return network

    @property
    def is_one_pass(self) -> bool:
        return isinstance(self.engine, Form | IntervalArithmetic | IBP | CROWN)

    @property
    def dtype(self) -> torch.dtype:
        return self.mesh.dtype

    @property
    def scale(self) -> Float[Tensor, " channels"]:
        return self.outputs.scale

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
        self.schema = schema
        self._create()
        self.domain.fit(x, x if runs is None else runs)
        self.profile = Profile.of(y, len(schema.channels))
        y = self.profile.removed(y)
        self._fit_scaling(self.inputs, x)
        self._fit_scaling(self.outputs, y)
        if cutoff is not None:
            self.projection = self._project(x, y.map(self.outputs), cutoff)
        if runs is not None:
            self._fit_span(runs)
        self.backbone.build(self._sizes())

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

    def unfamiliar(self, box: Interval) -> Bool[Tensor, " boxes"]:
        """Which boxes reach into directions that the training data do not span.

        Every box around a smooth field does, so there only its centre is judged.
        """
        if self._of_runs is None:
            return torch.zeros_like(box.lower[:, 0], dtype=torch.bool)
        scaled = box.map(self.inputs).to(self.dtype)
        radius = scaled.radius * ~self.schema.in_field.to(self.device)
        return self._of_runs.discards(scaled.centre, radius)

    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        flags = dict.fromkeys(self.flag_names, torch.zeros_like(box.lower[:, 0], dtype=torch.bool))
        return flags | {
            "outside_range": self.domain.outside(box),
            "unfamiliar": self.unfamiliar(box),
        }

    def header(self) -> dict[str, Any]:
        own = {"backbone": describe(self.backbone), "engine": describe(self.engine)}
        own |= {"algorithm": self.engine.algorithm, "allowance": describe(self.allowance)}
        return own | super().header()

    def restore(self, header: dict[str, Any], state: dict[str, Tensor]) -> None:
        self._restore_common(header)
        self._create()
        self.allowance = build(header.get("allowance"), (Allowance,))
        for name in ("projection", "span"):
            if (weight := state.get(f"{name}.linear.weight")) is not None:
                setattr(self, name, Projection(weight.shape[1], weight.shape[0]))
        if (values := state.get("profile.values")) is not None:
            self.profile = Profile(values.cpu())
        self.backbone.build(self._sizes())
        self.to(state["mesh"].dtype).load_state_dict(state)
        if not matches(self.engine, header["engine"]):
            self._check_other_engine(header["algorithm"])

    def network(self, mesh: Float[Tensor, "points dim"] | None = None) -> Network:
        """The network in scaled units, at the training mesh or at other scaled coordinates."""
        network = self.backbone.at(self.mesh if mesh is None else mesh)
        if not self._first_layer:
            return network
        # Stored weights were trained through these layers alone, whatever holds them.
        return Network(nn.Sequential(self._first_layer, *network.layers), network.readout)

    def scaled(self, box: Interval) -> Interval:
        return self._scaled(box, self.inputs).to(self.dtype)

    def scaled_target(self, bounds: Interval, points: Tensor | slice = slice(None)) -> Interval:
        """`bounds` are those at the mesh's `points`."""
        return self._scaled(self.profile.removed(bounds, points), self.outputs).to(self.dtype)

    def physical(self, scaled_bounds: Interval, profile: NoProfile | None = None) -> Interval:
        """Uncalibrated bounds. Away from the training mesh they need the `profile` there."""
        return (profile or self.profile).added(scaled_bounds.map(self.outputs.undo))

    def full_precision(self) -> AbstractContextManager[None]:
        return full_precision(self.device)

    def estimated(self, box: Interval) -> Interval:
        with self.full_precision():
            return self.physical(self.engine(self.network(), self.scaled(box)))

    def unseen_share(self, box: Interval) -> Float[Tensor, "boxes channels"]:
        if not (self.allowance and self.allowance.unseen):
            return super().unseen_share(box)
        own, shape = self.estimated(box), (-1, len(self.scale))
        widths = (
            it.width.unflatten(1, shape).sum(1) for it in (own, self.widened(own, self.allowance))
        )
        return (2 * self.allowance.unseen * next(widths) / next(widths)).nan_to_num(0)

    def estimated_at(self, box: Interval, points: slice) -> Interval:
        """At some of the mesh's points, which alone are computed if the backbone can do that."""
        if not self.backbone.takes_coordinates:
            by_point = self.estimated(box).map(lambda end: end.unflatten(1, (len(self.mesh), -1)))
            return by_point[:, points].map(lambda end: end.flatten(1))
        with self.full_precision():
            found = self.engine(self.network(self.mesh[points]), self.scaled(box))
        return self.physical(found, self.profile.at(lambda values: values[points]))

    def widened(self, own: Interval, allowance: Allowance | None) -> Interval:
        return self.calibrated(allowance.widen(own) if allowance else own)

    def forward(self, box: Interval) -> Interval:
        return self.widened(self.estimated(box), self.allowance)

    @property
    @abstractmethod
    def _of_runs(self) -> Projection | None:
        """The directions that the training runs span, unless that is all of them."""

    @abstractmethod
    def _check_other_engine(self, stored_algorithm: str) -> None:
        """Another engine than the stored one must give the same bounds, or the user must know."""

    def _view(self, request: Request) -> View:
        view = View(self.network(), self.profile, self.scaled, self.inputs.undo, self.allowance)
        if request.points is not None:
            if not self.backbone.takes_coordinates:
                raise InputError("Only a DeepONet can be evaluated at new coordinates.")
            mesh = self.coordinates(request.points).to(self.dtype)
            resampling = Resampling(self.mesh, mesh)
            view = view._replace(network=self.network(mesh), profile=self.profile.at(resampling))
            if self.allowance:
                view = view._replace(allowance=self.allowance.at(resampling))
        if request.basis is not None:
            view = view.on_basis(request.basis, self.inputs, self.dtype)
        return view

    def _answer(self, view: View, hull: Interval, found: Interval) -> Answer:
        bounds = self.physical(found, view.profile)
        flags = self.flags(hull) | {"crossed": crossed(bounds)}
        own = in_order(bounds) if is_exporting() or flags["crossed"].any() else bounds
        safe = self.widened(own, view.allowance)
        values = {"lower": safe.lower, "upper": safe.upper}
        if view.allowance:
            values |= {"estimate_lower": own.lower, "estimate_upper": own.upper}
        return Answer(values, flags)

    def _refuse_calibration(self) -> None:
        if self.calibration:
            raise InputError(
                "A calibration holds for the engine that it was made with only. For another "
                "engine use the uncalibrated checkpoint."
            )

    def _fit_span(self, runs: Interval) -> None:
        """Note the directions spanned by the runs that the training boxes were made from."""

    def _fit_scaling(self, scaling: Scaling, boxes: Interval) -> None:
        scaling.fit(torch.cat([boxes.lower, boxes.upper]))

    def _scaled(self, box: Interval, scaling: Scaling) -> Interval:
        return box.map(scaling)

    def _project(self, x: Interval, y: Interval, cutoff: float) -> Projection | None:
        return Projection.of(x.map(self.inputs).centre, self.schema.in_field, cutoff, [y.centre])

    def _sizes(self, paired: bool = False) -> Sizes:
        inputs = self.schema.input_size * (1 + paired)
        if self._first_layer:
            inputs = self._first_layer.out_features
        grid = Grid.of(self.schema.inputs.values(), self.schema.coordinates)
        channels = len(self.schema.channels)
        return Sizes(inputs, len(self.mesh), channels, resolution(self.mesh), paired, grid)

    @property
    def _first_layer(self) -> nn.Linear | None:
        """Under a backbone that takes a grid, the projection only raises flags."""
        return self.projection.linear if self.projection and not self.backbone.takes_grid else None

    def _create(self) -> None:
        schema, self.is_built, self.projection = self.schema, True, None
        self.profile, self.allowance = NoProfile(), None
        self.domain = Domain(schema.input_size)
        self.inputs, self.outputs = Scaling(schema.input_size), Scaling(len(schema.channels))
        self.coordinates = Scaling(schema.coordinates.shape[1])
        self.coordinates.fit_extent(schema.coordinates)
        mesh = self.coordinates(schema.coordinates)
        self.register_buffer("mesh", mesh.to(torch.get_default_dtype()))


def _instead(engine: Engine, own: Engine) -> Engine:
    """`engine`, if it can stand in for the one that a network was made for."""
    engine = engine.replacing(own)
    if engine.algorithm != own.algorithm and any(
        isinstance(each, Form | IntervalArithmetic) for each in (own, engine)
    ):
        raise InputError(f"A network made for {own.algorithm} cannot run on {engine.algorithm}.")
    return engine
