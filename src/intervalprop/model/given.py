"""A network that was trained elsewhere, as a model."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from intervalprop.backbones.given import Exported, Given, InMemory, Onnx
from intervalprop.backbones.given.onnx_file import parsed
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.network import PointNetwork
from intervalprop.propagation import Engine, GradientSearch, SweepingSearch
from intervalprop.questions.arrays import input_shapes, schema_of
from intervalprop.questions.schema import MOST_PARAMETERS

SUFFIXES = (".onnx", ".pt2")
# Its landscape is unknown, so it gets more starts than one of ours, unless it has many outputs.
_STARTS, _FEW_OUTPUTS = 16, 32


class GivenNetwork(PointNetwork):
    """It works in its own units. Until runs calibrate it, it has no range and raises no flag."""

    backbone: Given
    spread: Float[Tensor, " channels"]

    @classmethod
    def around(
        cls,
        backbone: Given,
        inputs: dict[str, tuple[int, ...]],
        outputs: Any,
        coordinates: Any,
        engine: Engine | None = None,
    ) -> "GivenNetwork":
        x = torch.ones(2, sum(map(math.prod, inputs.values())), dtype=backbone.precision)
        try:
            with torch.no_grad():
                shape = tuple(backbone.outputs(x).shape[1:])
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The network failed on two rows of {x.shape[1]} inputs: "
                f"{type(error).__name__}: {str(error)[:300]}"
            ) from error
        search = GradientSearch if backbone.has_gradient else SweepingSearch
        network = cls(
            backbone, engine or search(_STARTS if math.prod(shape) <= _FEW_OUTPUTS else 2)
        )
        network.schema = schema_of(inputs, outputs, coordinates, shape)
        network._create()
        return network

    @property
    def scale(self) -> Float[Tensor, " channels"]:
        return self.spread.double()

    @property
    def has_range(self) -> bool:
        return self.support is not None

    def flags(self, box: Interval) -> dict[str, Bool[Tensor, " boxes"]]:
        flags = super().flags(box)
        return flags if self.has_range else {name: it & False for name, it in flags.items()}

    def header(self) -> dict[str, Any]:
        if isinstance(self.backbone, InMemory):
            raise InputError(
                "A wrapped object is code, which no checkpoint holds. Write it as ONNX or with "
                "`torch.export.save`, and `load` that."
            )
        return super().header()

    def _create(self) -> None:
        super()._create()
        self.mesh = self.mesh.to(self.backbone.precision)
        self.register_buffer("spread", self.mesh.new_ones(len(self.schema.channels)))


def wrapped(function: Any, inputs: Any, outputs: Any, coordinates: Any) -> GivenNetwork:
    shapes = input_shapes(inputs)
    if not shapes:
        raise InputError("`inputs` must be a list of names, or a mapping from names to shapes.")
    size = sum(map(math.prod, shapes.values()))
    (only, *more) = shapes.values()
    backbone = InMemory(function, (size,) if more or not only else only, list(shapes))
    return GivenNetwork.around(backbone, shapes, outputs, coordinates)


def from_file(path: Path, engine: Engine | None) -> GivenNetwork:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    try:
        is_onnx = path.suffix.lower() == ".onnx"
        content = _whole(path) if is_onnx else path.read_bytes()
        backbone = (Onnx if is_onnx else Exported)(
            torch.frombuffer(bytearray(content or b"\0"), dtype=torch.uint8)
        )
        if set(backbone.shapes) == {"lower", "upper"}:
            raise InputError("It is an export of bounds, not a network. Give the checkpoint.")
        shapes = dict(it for item in backbone.shapes.items() for it in _named(*item))
        network = GivenNetwork.around(backbone, shapes, None, None, engine)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    network.source = path.name
    return network


def _whole(path: Path) -> bytes:
    """With the weights that torch's exporter puts in a file beside it."""
    model = parsed(path.read_bytes())
    from onnx import checker, external_data_helper

    try:
        external_data_helper.load_external_data_for_model(model, str(path.resolve().parent))
    except (checker.ValidationError, OSError, ValueError) as error:
        raise InputError(f"Its weights lie in a file that cannot be read: {error}") from error
    return model.SerializeToString()


def _named(name: str, shape: Sequence[int]) -> list[tuple[str, tuple[int, ...]]]:
    """A few values are scalars, so that a table can give each its range."""
    if 1 < (size := math.prod(shape)) <= MOST_PARAMETERS:
        return [(f"{name}{index}", ()) for index in range(size)]
    return [(name, tuple(it for it in shape if it != 1))]
