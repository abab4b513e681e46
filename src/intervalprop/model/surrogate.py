"""What every kind of model offers: physical boxes in, physical boxes out."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn

from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.calibration import Calibration
from intervalprop.model.flags import NETWORK_FLAGS, Domain
from intervalprop.propagation import Certify, Engine
from intervalprop.questions.schema import Schema
from intervalprop.runs.provenance import Provenance
from intervalprop.spec import Stored, build, describe, public_path, resolve


@dataclass(frozen=True, eq=False)
class Request:
    """What is wanted besides the bounds at the training mesh.

    Attributes:
        points: Other coordinates, in physical units.
        certifier: Gives outer bounds.
        worst_case: Whether to give the inputs that attain each bound.
        basis: Boxes bound coefficients, and the inputs are `coefficients @ basis`.
        limits: On each channel. A certifier works just until it can tell whether they hold.
    """

    points: Float[Tensor, "points dim"] | None = None
    certifier: Certify | None = None
    worst_case: bool = False
    basis: Float[Tensor, "coefficients inputs"] | None = None
    limits: Interval | None = None

    def hull(self, box: Interval) -> Interval:
        """The smallest box of inputs that holds all that `box` allows."""
        return box if self.basis is None else box @ self.basis


class Answer(NamedTuple):
    """The fields of `Bounds` by name, and the flags."""

    values: dict[str, Float[Tensor, "boxes values ..."]]
    flags: dict[str, Bool[Tensor, " boxes"]]


class Prediction(NamedTuple):
    estimate: Float[Tensor, "points values"]
    lower: Float[Tensor, "points values"]
    upper: Float[Tensor, "points values"]


Bounder = Callable[[Interval], Answer]


class Surrogate(nn.Module, ABC):
    """All that a checkpoint needs for inference.

    A `pointwise` surrogate approximates the simulator itself, and is searched for its extremes.
    `source` names the file that it was fitted to, if that is known.
    """

    pointwise: ClassVar[bool]
    schema: Schema
    domain: Domain

    def __init__(self) -> None:
        super().__init__()
        self.calibration: Calibration | None = None
        self.source, self.provenance = "", Provenance()

    @property
    def flag_names(self) -> tuple[str, ...]:
        return NETWORK_FLAGS

    @property
    def has_range(self) -> bool:
        """Whether its `domain` tells where it was trained."""
        return True

    @property
    def is_one_pass(self) -> bool:
        """Whether its bounds are a fixed sequence of tensor operations, which can be exported."""
        return False

    @property
    def errors(self) -> dict[str, float]:
        """By channel, the root mean square error to expect at a new run, if that is known."""
        return {}

    @abstractmethod
    def prepare(self, request: Request) -> Bounder:
        """Do what all boxes share, or raise an InputError that says why it cannot be done."""

    def predict(
        self, x: Float[Tensor, "points inputs"], columns: Int[Tensor, " values"] | None = None
    ) -> Prediction:
        """At single points, and differentiable in them. `columns` picks some of the values."""
        raise InputError("A model trained on boxes gives no predictions at single points.")

    @abstractmethod
    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        """The flags that can be told without bounding the boxes."""

    def unseen_share(self, box: Interval) -> Float[Tensor, "boxes channels"]:
        """Of the width, the allowance for shapes that no run's input fields took."""
        return box.lower.new_zeros(len(box), len(self.schema.channels))

    @abstractmethod
    def estimated(self, box: Interval) -> Interval:
        """The model's own range, with no allowance and no calibration."""

    @property
    @abstractmethod
    def scale(self) -> Float[Tensor, " channels"]:
        """How much each channel varied in training, which makes channels comparable."""

    @abstractmethod
    def restore(self, header: dict[str, Any], state: dict[str, Tensor]) -> None:
        """Become the model that gave this header and state dict."""

    def header(self) -> dict[str, Any]:
        """As plain data, what `restore` needs besides the state dict."""
        return {
            "kind": public_path(type(self)),
            "pointwise": self.pointwise,
            "source": self.source,
            "provenance": describe(self.provenance),
            "schema": dataclasses.asdict(self.schema),
            "calibration": self.calibration and dataclasses.asdict(self.calibration),
        }

    @classmethod
    def kind_of(cls, header: dict[str, Any], trust: bool) -> type[Self]:
        """The class that gave this header, which must be this one or a subclass."""
        kind = resolve(header["kind"], trust)
        if not issubclass(kind, cls):
            raise InputError(f"The checkpoint was altered: {header['kind']} is no {cls.__name__}.")
        return kind

    @classmethod
    def from_header(
        cls, header: dict[str, Any], state: dict[str, Tensor], trust: bool, engine: Engine | None
    ) -> "Surrogate":
        """The model that gave this header and state dict.

        A kind overrides this if its constructor takes arguments, or if its header names classes,
        which it builds with `spec.build` and this `trust`. `engine` is to replace the stored one.
        """
        cls._refuse_engine(engine)
        surrogate = cls()
        surrogate.restore(header, state)
        return surrogate

    @staticmethod
    def _refuse_engine(engine: Engine | None) -> None:
        if engine is not None:
            raise InputError("This model has its own search, and takes no engine. Leave it out.")

    @property
    def device(self) -> torch.device:
        return self.domain.low.device

    def calibrated(self, bounds: Interval) -> Interval:
        return self.calibration.widen(bounds) if self.calibration else bounds

    def _with_margin(self, found: Prediction, columns: Tensor | None) -> Prediction:
        for margin in (self.calibration.margin if self.calibration else None, self.provenance.loss):
            if margin is not None:
                margin = margin.to(self.device)[slice(None) if columns is None else columns]
                found = Prediction(found.estimate, found.lower - margin, found.upper + margin)
        return found

    def _restore_common(self, header: dict[str, Any]) -> None:
        schema = Schema(**header["schema"])
        self.schema = dataclasses.replace(schema, coordinates=schema.coordinates.cpu())
        self.source = header.get("source", "")
        self.provenance = build(header.get("provenance"), (Stored,)) or Provenance()
        self.calibration = header["calibration"] and Calibration(**header["calibration"])
