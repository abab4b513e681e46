"""An ONNX file as a function of torch, so that it has gradients and can be certified."""

import inspect
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from intervalprop.backbones.given.function import Given, row_by_row
from intervalprop.backbones.given.onnx_fusing import Node, with_gelu
from intervalprop.backbones.given.onnx_operators import OPERATORS, TYPES
from intervalprop.errors import InputError


class Onnx(Given):
    """`content` holds the bytes of the model, with its weights inside."""

    _rows: int | None

    def __init__(self, content: Tensor) -> None:
        super().__init__()
        self.content, graph = content, parsed(content.cpu().numpy().tobytes()).graph
        self._constants = {it.name: _tensor(it) for it in graph.initializer}
        self._outputs, self.shapes = [it.name for it in graph.output], {}
        for given in (it for it in graph.input if it.name not in self._constants):
            kind = given.type.tensor_type
            sizes = [it.dim_value if it.dim_value > 0 else None for it in kind.shape.dim]
            if not sizes or None in sizes[1:] or kind.elem_type not in (1, 11):
                raise InputError(
                    f"Its input {given.name!r} must hold floats, and only its first axis may vary."
                )
            self._rows, shape = (
                (0, sizes) if sizes[0] and len(sizes) == 1 else (sizes[0], sizes[1:])
            )
            self.shapes[given.name], self.precision = tuple(map(int, shape)), TYPES[kind.elem_type]  # type: ignore[arg-type]
        if not self.shapes:
            raise InputError("It is no ONNX model with an input.")
        nodes = [Node(it.op_type, [*it.input], [*it.output], _attributes(it)) for it in graph.node]
        self._nodes = with_gelu(nodes, self._constants)

    def run(self, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
        return row_by_row(self._evaluated, inputs, self._rows)

    def _evaluated(self, *inputs: Tensor) -> list[Tensor]:
        device = inputs[0].device
        values = {
            name: it.to(device) if isinstance(it, Tensor) else it
            for name, it in self._constants.items()
        }
        values |= dict(zip(self.shapes, inputs, strict=True))
        for kind, given, names, attributes in self._nodes:
            found = OPERATORS[kind](*(values[it] if it else None for it in given), **attributes)
            values |= dict(zip(names, found if isinstance(found, tuple) else [found], strict=False))
        return [values[it] for it in self._outputs]


def parsed(content: bytes) -> Any:
    try:
        import onnx
    except ImportError as error:
        raise InputError('ONNX needs an extra: pip install "intervalprop[onnx]".') from error
    try:
        return onnx.load_model_from_string(content)
    except Exception as error:  # That of protobuf, which is only ONNX's own dependency.
        raise InputError("It is truncated, or no ONNX model. Copy it again.") from error


def _tensor(proto: Any) -> Any:
    """Whole numbers are shapes and indices. They stay arrays, which no tracing of torch hides."""
    from onnx import external_data_helper, numpy_helper

    if external_data_helper.uses_external_data(proto):
        raise InputError(f"Its weights {proto.name!r} lie in another file.")
    try:
        array = numpy_helper.to_array(proto).copy()
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"Its weights {proto.name!r} are damaged. Copy it again.") from error
    return torch.from_numpy(array) if array.dtype.kind == "f" else array


def _attributes(node: Any) -> dict[str, Any]:
    from onnx import helper

    if node.domain not in ("", "ai.onnx") or node.op_type not in OPERATORS:
        raise InputError(
            f"Its operator {node.op_type} is not read. `intervalprop.wrap` takes a function that "
            "runs the file in ONNX Runtime, though it cannot certify that."
        )
    found, taken = {}, inspect.signature(OPERATORS[node.op_type]).parameters
    for attribute in node.attribute:
        if attribute.name not in taken:
            raise InputError(
                f"Its operator {node.op_type} has {attribute.name!r}, which is not read."
            )
        value = helper.get_attribute_value(attribute)
        value = value.decode() if isinstance(value, bytes) else value
        found[attribute.name] = _tensor(value) if attribute.type == attribute.TENSOR else value
    return found
