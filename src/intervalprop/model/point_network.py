"""A network of the simulator itself, which is searched over each box."""

from typing import Any

from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.backbones.projection import Projection
from intervalprop.emulation.support import Support
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.flags import NETWORK_FLAGS, in_order
from intervalprop.model.network import NetworkSurrogate
from intervalprop.model.surrogate import Answer, Bounder, Prediction, Request
from intervalprop.propagation import GradientSearch
from intervalprop.spec import Stored, build, describe


class PointNetwork(NetworkSurrogate):
    """A `support` tells where its runs leave gaps. Checkpoints of format 1 have none."""

    pointwise = True
    support: Support | None = None
    poor = False

    @property
    def flag_names(self) -> tuple[str, ...]:
        return (*NETWORK_FLAGS, "poor_fit") if self.support else NETWORK_FLAGS

    def prepare(self, request: Request) -> Bounder:
        engine = self.engine
        if request.worst_case and not isinstance(engine, GradientSearch):
            raise InputError("Only a model that searches its boxes knows the worst-case inputs.")
        view = self._view(request)

        def bound(box: Interval) -> Answer:
            scaled, hull, more = view.scaled(box), request.hull(box), dict[str, Tensor]()
            if request.worst_case and isinstance(engine, GradientSearch):
                found, at = engine.extremes(view.network, scaled)
                at = view.inputs_at(at).clamp(hull.lower[:, None, None], hull.upper[:, None, None])
                more.update(lower_at=at[:, 0], upper_at=at[:, 1])
            else:
                found = engine(view.network, scaled)
            if request.certifier:
                outer = self.physical(request.certifier(view.network, scaled), view.profile)
                outer = self.calibrated(in_order(outer))
                more.update(certified_lower=outer.lower, certified_upper=outer.upper)
            answer = self._answer(view, hull, found)
            return answer._replace(values=answer.values | more)

        return bound

    def predict(
        self, x: Float[Tensor, "points inputs"], columns: Int[Tensor, " values"] | None = None
    ) -> Prediction:
        with self.full_precision():
            found = self.network()(self.inputs(x).to(self.dtype))
        estimate = self.physical(Interval.point(found)).lower
        estimate = estimate if columns is None else estimate[:, columns]
        return self._with_margin(Prediction(estimate, estimate, estimate), columns)

    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        flags = super().flags(box)
        if self.support:
            flags["unfamiliar"] = flags["unfamiliar"] | self.support.to(self.device).unfamiliar(box)
            flags["poor_fit"] = flags["poor_fit"] | self.poor
        return flags

    def header(self) -> dict[str, Any]:
        return super().header() | {"support": describe(self.support), "poor": self.poor}

    def restore(self, header: dict[str, Any], state: dict[str, Tensor]) -> None:
        super().restore(header, state)
        self.support, self.poor = build(header.get("support"), (Stored,)), header.get("poor", False)

    @property
    def _of_runs(self) -> Projection | None:
        return self.projection

    def _check_other_engine(self, stored_algorithm: str) -> None:
        if not (self.calibration and self.calibration.on_points):
            self._refuse_calibration()
