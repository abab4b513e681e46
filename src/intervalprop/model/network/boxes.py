"""Networks that learn the bounds themselves."""

import warnings

import torch
from jaxtyping import Bool
from torch import Tensor, nn

from intervalprop.backbones import Backbone, Sizes
from intervalprop.backbones.projection import CUTOFF, Projection
from intervalprop.backbones.scaling import NoProfile, Scaling
from intervalprop.errors import BoundsWarning, InputError
from intervalprop.interval import Interval
from intervalprop.model.flags import NETWORK_FLAGS
from intervalprop.model.network.shared import NetworkSurrogate
from intervalprop.model.surrogate import Answer, Bounder, Request
from intervalprop.propagation import Engine, Form

# Fewer held-out rows cannot show that even 90% of true intervals are enclosed.
_FEWEST_ROWS = 9


class BoxNetwork(NetworkSurrogate):
    """A network that was fitted so that its engine's bounds are the true ones."""

    pointwise = False
    span: Projection | None

    @classmethod
    def of(cls, backbone: Backbone, engine: Engine) -> NetworkSurrogate:
        paired = cls is BoxNetwork and isinstance(engine, Form)
        return (PairedNetwork if paired else cls)(backbone, engine)

    def prepare(self, request: Request) -> Bounder:
        if request.certifier:
            raise InputError("Only a model trained on points (search, opt_prop) can be certified.")
        if request.worst_case:
            raise InputError("Only a model that searches its boxes knows the worst-case inputs.")
        if request.basis is not None and not self.engine.takes_basis:
            raise InputError(
                "This model reads the two ends of each input, so it cannot take a basis. Fit one "
                "on single runs, or use the ibp or crown method."
            )
        view = self._view(request)

        def bound(box: Interval) -> Answer:
            hull = request.hull(box)
            answer = self._answer(view, hull, self.engine(view.network, view.scaled(box)))
            if request.basis is not None:
                # It was fitted to give true bounds on boxes whose inputs vary independently.
                answer.flags["unfamiliar"] = torch.ones_like(answer.flags["unfamiliar"])
            return answer

        return bound

    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        return super().flags(box) | {
            "too_wide": self.domain.too_wide(box),
            "too_narrow": self.domain.too_narrow(box),
        }

    @property
    def _of_runs(self) -> Projection | None:
        return self.span

    def _fit_span(self, runs: Interval) -> None:
        self.span = Projection.of(self.inputs(runs.centre), self.schema.in_field, CUTOFF)

    def _create(self) -> None:
        super()._create()
        self.span = None

    def _check_other_engine(self, stored_algorithm: str) -> None:
        # Libraries agree on interval arithmetic, but draw the same lines around ReLU alone.
        agreed = stored_algorithm.startswith("IBP") or type(self.backbone.activation) is nn.ReLU
        if agreed and stored_algorithm == self.engine.algorithm:
            return
        self._refuse_calibration()
        warnings.warn(
            f"The model was fitted so that its own engine's {stored_algorithm} gives the true "
            f"bounds. Those of {self.engine} may be narrower than the truth.",
            BoundsWarning,
            stacklevel=2,
        )


class PairedNetwork(BoxNetwork):
    """Reads and writes whole boxes, so that their radii need a scale of their own."""

    engine: Form

    def unfamiliar(self, box: Interval) -> Bool[Tensor, " boxes"]:
        flags = super().unfamiliar(box)
        if self.projection:
            flags |= self.projection.discards(self.engine.encode(self.scaled(box)))
        return flags

    def physical(self, scaled_bounds: Interval, profile: NoProfile | None = None) -> Interval:
        narrowed = self.outputs.magnify(scaled_bounds.to(torch.float64), power=-1)
        return super().physical(narrowed, profile)

    def _fit_scaling(self, scaling: Scaling, boxes: Interval) -> None:
        super()._fit_scaling(scaling, boxes)
        scaling.fit_radii(boxes)

    def _scaled(self, box: Interval, scaling: Scaling) -> Interval:
        return scaling.magnify(box.map(scaling))

    def _project(self, x: Interval, y: Interval, cutoff: float) -> Projection | None:
        encoded = self.engine.encode(self._scaled(x, self.inputs))
        return Projection.of(encoded, self.schema.in_field.repeat(2), cutoff, [y.centre, y.radius])

    def _sizes(self, paired: bool = True) -> Sizes:
        return super()._sizes(paired)


class MarginedNetwork(PairedNetwork):
    """Gives its estimate beside its calibrated bounds, and `poor_fit` if few rows back them."""

    flag_names = (*NETWORK_FLAGS, "poor_fit")

    @property
    def is_poor(self) -> bool:
        return not self.calibration or self.calibration.samples < _FEWEST_ROWS

    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        poor = torch.full_like(box.lower[:, 0], self.is_poor, dtype=torch.bool)
        return super().flags(box) | {"poor_fit": poor}

    def prepare(self, request: Request) -> Bounder:
        plain = super().prepare(request)
        margin = self.calibration.margin.to(self.device) if self.calibration else 0.0

        def bound(box: Interval) -> Answer:
            values, flags = plain(box)
            lower, upper = values["lower"] + margin, values["upper"] - margin
            return Answer(values | {"estimate_lower": lower, "estimate_upper": upper}, flags)

        return bound
