"""A model that bounds in one pass, as a file that runs without this package."""

import copy
import importlib.util
import io
import logging
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import torch
from torch import Tensor, nn

from intervalprop.atomic import replacing
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.inference import Model, load
from intervalprop.model.query import Query
from intervalprop.model.surrogate import Surrogate
from intervalprop.propagation.climbing import Whole

INPUTS, OUTPUTS = ["lower", "upper"], ["output_lower", "output_upper", "flagged"]


def export(model: Model | str | Path, path: str | Path) -> Path:
    """Write a model as ONNX or for `torch.export.load`, with its scaling, allowance and flags.

    The file takes `lower` and `upper`, `[boxes, inputs]` in float64 and physical units. It gives
    `output_lower` and `output_upper`, shaped as `propagate` gives them, and `flagged`, `[boxes]`.

    Args:
        model: One that bounds in one pass, or its checkpoint.
        path: Ends in .onnx or .pt2.

    >>> model = intervalprop.fit("examples/runs.csv", outputs=["stress"])
    >>> intervalprop.export(model, "model.pt2")
    Traceback (most recent call last):
    intervalprop.errors.InputError: This model searches each box ... --one-pass` makes one ...
    """
    path = Path(path).expanduser()
    if (write := _WRITERS.get(path.suffix.lower())) is None or path.is_dir():
        raise InputError(f"A model is exported to a file that ends in .onnx or .pt2, not {path}.")
    if write is _as_onnx and not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        raise InputError('ONNX needs an extra: pip install "intervalprop[onnx]". Or write a .pt2.')
    surrogate = (model if isinstance(model, Model) else load(model)).surrogate
    if not surrogate.is_one_pass:
        raise InputError(
            "This model searches each box or calls another library, which no exported graph can. "
            "`intervalprop fit RUNS --one-pass` makes one that bounds in one pass, and so do the "
            "naive, ibp, crown and inn methods with their own engines."
        )
    content = write(_traced(copy.deepcopy(surrogate).cpu().eval().requires_grad_(False)))
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    return path


class _Graph(nn.Module):
    """A graph cannot raise, so what `propagate` would refuse is flagged."""

    def __init__(self, surrogate: Surrogate) -> None:
        super().__init__()
        self.query, self.whole = Query(surrogate), Whole(surrogate.schema.discrete)

    def forward(self, lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        box = self.whole.narrowed(Interval(lower, upper))
        values, flags = self.query.answer(box)
        flagged = ~(lower <= upper) | (self.whole.mask & (box.lower != box.lower.round()))
        flagged = flagged.any(1) | torch.stack([*flags.values()], dim=1).any(1)
        shaped = self.query.schema.shape_outputs
        return shaped(values["lower"]), shaped(values["upper"]), flagged


@torch.no_grad()
def _traced(surrogate: Surrogate) -> torch.export.ExportedProgram:
    domain, boxes = surrogate.domain, {0: torch.export.Dim("boxes", min=1)}
    example = domain.low.repeat(3, 1), domain.high.repeat(3, 1)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            return torch.export.export(_Graph(surrogate), example, dynamic_shapes=(boxes, boxes))
    except RuntimeError as error:
        raise _untraceable(error) from error


def _as_pt2(program: torch.export.ExportedProgram) -> bytes:
    torch.export.save(program, content := io.BytesIO())
    return content.getvalue()


def _as_onnx(program: torch.export.ExportedProgram) -> bytes:
    for name in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(name).setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            found = torch.onnx.export(program, input_names=INPUTS, output_names=OUTPUTS)
    except RuntimeError as error:
        raise _untraceable(error) from error
    assert found is not None
    found.rename_axes({found.model.graph.inputs[0].shape[0]: "boxes"})  # type: ignore[index,dict-item]
    return found.model_proto.SerializeToString()


def _untraceable(error: Exception) -> InputError:
    return InputError(
        f"torch cannot export this network: {str(error).strip().splitlines()[0]} Its layers must "
        "take any number of rows, and not branch on their values."
    )


_WRITERS = {".onnx": _as_onnx, ".pt2": _as_pt2}
