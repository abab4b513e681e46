"""Design from Python."""

from collections.abc import Mapping, Sequence
from typing import Any

from intervalprop.decisions.api import surrogate_of
from intervalprop.decisions.design.brief import read_brief
from intervalprop.decisions.design.result import Design, find
from intervalprop.model.inference import Model


def design(
    model: Model,
    inputs: Mapping[str, Any],
    require: str | Sequence[str] | None = None,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    integers: str | Sequence[str] = (),
) -> Design:
    """The best design whose whole box passes, or else the one that comes nearest.

    Args:
        model: As from `load`.
        inputs: For each input a number, a range `[low, high]`, `{"nominal": v, "tolerance": t}`,
            or `{"choose": [low, high], "tolerance": t}` to have its nominal value chosen.
        require: Requirements such as `"hoop <= 100"`.
        minimise: The output or input whose greatest value over the box is to be least.
        maximise: The reverse; or "tolerance", to widen all tolerances by one factor.
        integers: Inputs to choose as whole numbers, besides those that the model knows as such.
    """
    surrogate = surrogate_of(model)
    return find(
        read_brief(surrogate.schema, inputs, require, minimise, maximise, integers), surrogate
    )
