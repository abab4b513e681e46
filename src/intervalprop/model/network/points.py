"""A network that learns the simulator, and is searched over each box."""

from typing import Any

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.backbones.projection import Projection
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.flags import NETWORK_FLAGS, KnownRegion, in_order
from intervalprop.model.network.shared import NetworkSurrogate, View
from intervalprop.model.surrogate import Answer, Bounder, Prediction, Request
from intervalprop.propagation import Certify, GradientSearch
from intervalprop.propagation.attained import differentiable
from intervalprop.spec import Stored, build, describe


class PointNetwork(NetworkSurrogate):
    """A network of the simulator itself, which is searched over each box.

    A `support` tells where its runs leave gaps. Checkpoints of format 1 have none.
    """

    pointwise = True
    support: KnownRegion | None = None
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
            scaled, hull = view.scaled(box), request.hull(box.map(Tensor.detach))
            more = dict[str, Tensor]()
            fixed, at = scaled.map(Tensor.detach), None
            if isinstance(engine, GradientSearch) and (request.worst_case or request.certifier):
                found, at = engine.extremes(view.network, fixed)
            else:
                found = engine(view.network, scaled)
            if request.certifier:
                limits = self._limits(request.limits, view, found)
                outer, found, at = self._certify(request.certifier, view, fixed, found, at, limits)
                more = {"certified_lower": outer.lower, "certified_upper": outer.upper}
            if at is not None:
                found = differentiable(found, view.network, scaled, at)
            if at is not None and request.worst_case:
                at = view.inputs_at(at).clamp(hull.lower[:, None, None], hull.upper[:, None, None])
                more = {"lower_at": at[:, 0], "upper_at": at[:, 1]} | more
            answer = self._answer(view, hull, found)
            return answer._replace(values=answer.values | more)

        return bound

    def predict(
        self, x: Float[Tensor, "points inputs"], columns: Int[Tensor, " values"] | None = None
    ) -> Prediction:
        with self.full_precision():
            found = self.network()(self.inputs(x).to(self.dtype))
        own = self.physical(Interval.point(found))
        safe = self.allowance.widen(own) if self.allowance else own
        picked = (
            it if columns is None else it[:, columns] for it in (own.lower, safe.lower, safe.upper)
        )
        return self._with_margin(Prediction(*picked), columns)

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

    def _certify(
        self,
        certifier: Certify,
        view: View,
        box: Interval,
        found: Interval,
        at: Tensor | None,
        limits: Interval | None,
    ) -> tuple[Interval, Interval, Tensor | None]:
        """Outer bounds in physical units, with the allowance. If `found` was searched for, it and
        the points `at` come back too, as certifying may improve on them."""
        outer, attained, better = certifier.certificate(view.network, box, at, limits)
        if at is not None:
            found, at = attained, better
        outer, margin = in_order(self.physical(outer, view.profile)), self._margin(view, found)
        return Interval(outer.lower - margin, outer.upper + margin), found, at

    def _margin(self, view: View, found: Interval) -> Float[Tensor, "boxes values"]:
        own = in_order(self.physical(found.map(Tensor.detach), view.profile))
        return (self.widened(own, view.allowance).upper - own.upper).nan_to_num(0)

    def _limits(self, limits: Interval | None, view: View, found: Interval) -> Interval | None:
        """What the network itself must keep to, in its own units."""
        if limits is None:
            return None
        margin, ones = self._margin(view, found), torch.ones_like(found.lower)
        unit = self.physical(Interval(0 * ones, ones), view.profile)
        limits = limits.map(lambda end: end.to(margin).repeat(margin.shape[1] // len(end)))
        own = Interval(limits.lower + margin, limits.upper - margin)
        return own.map(lambda end: (end - unit.lower) / unit.width)

    @property
    def _of_runs(self) -> Projection | None:
        return self.projection

    def _check_other_engine(self, stored_algorithm: str) -> None:
        if not (self.calibration and self.calibration.on_points):
            self._refuse_calibration()
