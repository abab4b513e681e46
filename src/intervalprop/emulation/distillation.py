"""Distillation: a network that has learnt an emulator's bounds, and gives them in one pass."""

import dataclasses
from typing import Any, Self

from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.emulation.emulator import Emulator
from intervalprop.interval import Interval
from intervalprop.model.flags import Domain, crossed, in_order
from intervalprop.model.network import NetworkSurrogate
from intervalprop.model.surrogate import Answer, Bounder, Prediction, Request, Surrogate
from intervalprop.propagation import Engine
from intervalprop.questions.schema import Schema


class Distilled(Surrogate):
    """The `student` has every output twice: for the bounds, with a margin, and for the estimate.

    The `teacher` raises the flags, and answers whatever the student has not learnt.
    """

    pointwise = False
    flag_names = Emulator.flag_names

    def __init__(self, student: NetworkSurrogate, teacher: Emulator) -> None:
        super().__init__()
        self.student, self.teacher, self.provenance = student, teacher, teacher.provenance

    @staticmethod
    def student_schema(schema: Schema) -> Schema:
        estimates = [f"{name}_estimate" for name in schema.outputs]
        return dataclasses.replace(schema, outputs=[*schema.outputs, *estimates])

    @staticmethod
    def joined(safe: Interval, estimate: Interval, schema: Schema) -> Interval:
        """As the student's outputs."""
        channels = len(schema.channels)
        parts = (it.map(lambda end: end.unflatten(1, (-1, channels))) for it in (safe, estimate))
        return Interval.cat(parts, dim=2).map(lambda end: end.flatten(1))

    def parted(self, both: Interval) -> tuple[Interval, Interval]:
        """Undo `joined`."""
        both = both.map(lambda end: end.unflatten(1, (-1, 2, len(self.schema.channels))))
        return both.map(lambda e: e[:, :, 0].flatten(1)), both.map(lambda e: e[:, :, 1].flatten(1))

    @property
    def schema(self) -> Schema:  # type: ignore[override]
        return self.teacher.schema

    @property
    def domain(self) -> Domain:  # type: ignore[override]
        return self.teacher.domain

    @property
    def is_one_pass(self) -> bool:
        return self.student.is_one_pass

    @property
    def errors(self) -> dict[str, float]:
        return self.teacher.errors

    @property
    def scale(self) -> Float[Tensor, " channels"]:
        return self.teacher.scale

    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        flags, learnt = self.teacher.flags(box), self.student.domain
        outside = flags["outside_range"] | learnt.outside(box)
        return flags | {"outside_range": outside, "too_wide": learnt.too_wide(box)}

    def predict(self, x: Tensor, columns: Tensor | None = None) -> Prediction:
        return self.teacher.predict(x, columns)

    def unseen_share(self, box: Interval) -> Float[Tensor, "boxes channels"]:
        return self.teacher.unseen_share(box)

    def estimated(self, box: Interval) -> Interval:
        return self.teacher.estimated(box)

    def forward(self, box: Interval) -> Interval:
        return self._bounds(box)[0]

    def prepare(self, request: Request) -> Bounder:
        if any(value is not None and value is not False for value in vars(request).values()):
            return self.teacher.prepare(request)

        def bound(box: Interval) -> Answer:
            safe, estimate = self._bounds(box)
            values = {
                "lower": safe.lower,
                "upper": safe.upper,
                "estimate_lower": estimate.lower,
                "estimate_upper": estimate.upper,
                "inner_lower": 2 * estimate.lower - safe.lower,
                "inner_upper": 2 * estimate.upper - safe.upper,
            }
            return Answer(values, self.flags(box) | {"crossed": crossed(safe)})

        return bound

    def header(self) -> dict[str, Any]:
        teacher = {"header": self.teacher.header(), "state": self.teacher.state_dict()}
        own = {"student": self.student.header(), "teacher": teacher}
        return own | super().header()

    def state_dict(self, *args: Any, **kwargs: Any) -> Any:
        """The student's, as training left it. The header holds the teacher."""
        return self.student.state_dict(*args, **kwargs)

    @classmethod
    def from_header(
        cls, header: dict[str, Any], state: dict[str, Tensor], trust: bool, engine: Engine | None
    ) -> Self:
        own, (theirs, their_state) = header["student"], _teacher_in(header)
        student = NetworkSurrogate.kind_of(own, trust).from_header(own, state, trust, engine)
        teacher = Emulator.kind_of(theirs, trust).from_header(theirs, their_state, trust, None)
        distilled = cls(student, teacher)
        distilled.calibration, distilled.source = teacher.calibration, teacher.source
        return distilled

    def restore(self, header: dict[str, Any], state: dict[str, Tensor]) -> None:
        self.student.restore(header["student"], state)
        self.teacher.restore(*_teacher_in(header))
        self.calibration, self.source = self.teacher.calibration, self.teacher.source
        self.provenance = self.teacher.provenance

    def _bounds(self, box: Interval) -> tuple[Interval, Interval]:
        safe, estimate = self.parted(in_order(self.student(box)))
        holding = Interval(safe.lower.minimum(estimate.lower), safe.upper.maximum(estimate.upper))
        return self.calibrated(holding), estimate


def _teacher_in(header: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Its header and its state. A calibration of the pair holds for the teacher too."""
    teacher = header["teacher"]
    return teacher["header"] | {"calibration": header["calibration"]}, teacher["state"]
