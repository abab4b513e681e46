"""A model of the simulator that knows its own error, and allows for it in its bounds."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from intervalprop.emulation.assessment import Fit, Validation
from intervalprop.emulation.response import Response
from intervalprop.emulation.search import BoxSearch, Extremes
from intervalprop.emulation.support import Support
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.flags import REASONS, Domain, crossed, in_order
from intervalprop.model.surrogate import Answer, Bounder, Prediction, Request, Surrogate
from intervalprop.propagation import Engine
from intervalprop.propagation.attained import is_tracked
from intervalprop.spec import Stored, build, describe, moved


class Parts(NamedTuple):
    """`hints` are the runs with extreme results, and `spread` is that of each of the schema's
    channels. `outputs` lists those that each response gives: one, or a scalar at each node."""

    channels: list[Response]
    support: Support
    hints: Float[Tensor, "hints inputs"]
    spread: Float[Tensor, " channels"]
    fits: list[Fit]
    validation: Validation
    runs: int
    caution: float
    outputs: list[list[int]] | None = None

    @property
    def given(self) -> list[list[int]]:
        return self.outputs or [[index] for index in range(len(self.channels))]


class Emulator(Surrogate):
    """`emulation.emulate` or `restore` fills it. It computes in float64, whatever it is cast to."""

    pointwise = True
    flag_names = tuple(REASONS)
    content: Parts

    def __init__(self) -> None:
        super().__init__()
        # Where the fit of each channel ended, for a fit of more runs. It is not stored.
        self.starts: dict[str, object] = {}
        # Nor are the inputs of the runs that it could not predict from the others.
        self.surprises = torch.zeros(0, 0)
        # Nor is the last search of `extremes`: a study asks several things of the same box.
        self._searched: tuple[Parts, Interval, Extremes] | None = None

    @property
    def fits(self) -> list[Fit]:
        return self.content.fits

    @property
    def errors(self) -> dict[str, float]:
        return {fit.name: fit.error for fit in self.fits}

    @property
    def validation(self) -> Validation:
        return self.content.validation

    @property
    def runs(self) -> int:
        return self.content.runs

    @property
    def scale(self) -> Float[Tensor, " channels"]:
        return self.content.spread

    def predict(
        self, x: Float[Tensor, "points inputs"], columns: Int[Tensor, " values"] | None = None
    ) -> Prediction:
        pairs = list(zip(self.content.channels, self.content.given, strict=True))
        count = len(self.scale)
        if columns is None:
            predicted = x.new_empty(3, len(x), pairs[0][0].nodes // len(pairs[0][1]), count)
            for channel, given in pairs:
                predicted[..., given] = channel.predict(x).unflatten(2, (-1, len(given)))
            predicted = predicted.flatten(2)
        else:
            predicted = x.new_zeros(3, len(x), len(columns))
            for channel, given in pairs:
                own, place = (columns[:, None] % count == columns.new_tensor(given)).nonzero().T
                if len(own):
                    nodes = columns[own] // count + place
                    predicted = predicted.index_copy(2, own, channel.predict(x, nodes))
        return self._with_margin(Prediction(*predicted), columns)

    def extremes(self, box: Interval) -> Extremes:
        """Uncalibrated, and with the inputs that attain each end."""
        found = self._ranges().extremes(box, locate=True)
        if not is_tracked(box):
            self._searched = self.content, *copy.deepcopy((box, found))
        return found

    def estimated(self, box: Interval) -> Interval:
        return self._ranges().estimate(box)

    def forward(self, box: Interval) -> Interval:
        return self.calibrated(self._ranges().extremes(box, locate=False).safe)

    def expecting(self, x: Float[Tensor, "points inputs"]) -> Self:
        """A copy that takes runs at `x` as done, with the results that it predicts."""
        other = copy.copy(self)
        channels = [channel.expecting(x) for channel in self.content.channels]
        other.content = self.content._replace(channels=channels)
        return other

    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        flags = self._flags_of_runs(box)
        return flags | {"unfamiliar": flags["unfamiliar"] | self.undamped(box).any(1)}

    def undamped(self, box: Interval) -> Bool[Tensor, "boxes inputs"]:
        fields = torch.zeros_like(self.domain.low, dtype=torch.bool)
        for start, stop in (it for channel in self.content.channels for it in channel.undamped):
            fields[start:stop] = True
        return fields & (box.width > 0)

    def unseen_share(self, box: Interval) -> Float[Tensor, "boxes channels"]:
        channels = self.content.channels
        bare = [it.without_unseen() for it in channels]
        if all(a is b for a, b in zip(bare, channels, strict=True)):
            return super().unseen_share(box)
        less, whole = (
            self._ranges(it)
            .extremes(box, locate=False)
            .safe.width.unflatten(1, (-1, len(self.scale)))
            .sum(1)
            for it in (bare, channels)
        )
        return (1 - less / whole).nan_to_num(0).clamp(min=0)

    def _flags_of_runs(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        support = self.content.support
        unit = box.map(support.unit)
        flags = dict.fromkeys(self.flag_names, torch.zeros_like(box.lower[:, 0], dtype=torch.bool))
        return flags | {
            "outside_range": support.outside(box),
            "unfamiliar": support.unfamiliar(box),
            "poor_fit": support.poor.touch(unit) | any(fit.poor for fit in self.fits),
            "near_failure": support.failures.touch(unit),
        }

    def prepare(self, request: Request) -> Bounder:
        if request.certifier:
            raise InputError(
                "A certificate bounds a network, and says nothing of its error. This model's "
                "bounds already allow for its error, so leave --certify out."
            )
        channels = self.content.channels
        if request.points is not None:
            channels = [it.at_points(self.schema.coordinates, request.points) for it in channels]
        ranges = self._ranges(channels, request.basis)

        def bound(box: Interval) -> Answer:
            found = self._recalled(box, request) or ranges.extremes(box, request.worst_case)
            safe, inner = self.calibrated(in_order(found.safe)), found.inner.map(Tensor.detach)
            margin = self.calibration.margin.to(self.device) if self.calibration else 0.0
            values = {
                "lower": safe.lower,
                "upper": safe.upper,
                "estimate_lower": found.estimate.lower,
                "estimate_upper": found.estimate.upper,
                "inner_lower": inner.lower + margin,
                "inner_upper": inner.upper - margin,
            }
            if request.worst_case:
                values.update(lower_at=found.safe_at[:, 0], upper_at=found.safe_at[:, 1])
            box = box.map(Tensor.detach)
            if request.basis is None:
                flags = self.flags(box)
            else:
                flags = self._flags_of_runs(request.hull(box))
                flags["unfamiliar"] |= self.content.support.misses(box, request.basis)
            return Answer(values, flags | {"crossed": crossed(found.safe)})

        return bound

    def _recalled(self, box: Interval, request: Request) -> Extremes | None:
        is_plain = request.points is None and request.basis is None and not is_tracked(box)
        if not (is_plain and self._searched and self._searched[0] is self.content):
            return None
        _, known, found = self._searched
        is_same = box.lower.equal(known.lower) and box.upper.equal(known.upper)
        return copy.deepcopy(found) if is_same else None

    def header(self) -> dict[str, Any]:
        return {"emulator": describe(self.content._asdict())} | super().header()

    @classmethod
    def from_header(
        cls, header: dict[str, Any], state: dict[str, Tensor], trust: bool, engine: Engine | None
    ) -> Self:
        cls._refuse_engine(engine)
        emulator = cls()
        emulator.restore(header, state, trust)
        return emulator

    def restore(
        self, header: dict[str, Any], state: dict[str, Tensor], trust: bool = False
    ) -> None:
        """With `trust`, its regressors may be classes from outside the package."""
        self._restore_common(header)
        stored = {name: build(it, (Stored,), trust) for name, it in header["emulator"].items()}
        self.content, self.domain = Parts(**stored), Domain(self.schema.input_size)
        self.load_state_dict(state)
        self.to(self.device)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        super()._apply(fn, recurse)
        if hasattr(self, "content"):
            self.content = Parts(*moved(list(self.content), self.device))
        return self

    def _ranges(
        self, channels: list[Response] | None = None, basis: Tensor | None = None
    ) -> BoxSearch:
        content, whole = self.content, self.schema.discrete.to(self.device)
        channels = channels or content.channels
        return BoxSearch(channels, content.given, content.support, content.hints, whole, basis)


def emulator_of(surrogate: Surrogate) -> Emulator | None:
    """The cross-validated model that it is, or that taught it."""
    return next((it for it in surrogate.modules() if isinstance(it, Emulator)), None)
