"""The report from Python."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from intervalprop.decisions.api import surrogate_of
from intervalprop.decisions.report.page import Origin, Report, check_name
from intervalprop.decisions.report.study import of_study
from intervalprop.decisions.requirements import parse_all
from intervalprop.decisions.spaces import Modes, Space
from intervalprop.errors import InputError, counted
from intervalprop.model.arguments import as_boxes
from intervalprop.model.inference import Model, load


def report(
    model: Model | str | Path,
    lower: Any = None,
    upper: Any = None,
    *,
    require: str | Sequence[str] | None = None,
    output: str | Path = "report.html",
    names: Sequence[str] | None = None,
    title: str | None = None,
    basis: Any = None,
) -> Path:
    """Write one HTML page for a design review, and give its path.

    Args:
        model: A model, or the path of one, which the page then records; or a study's folder, which
            needs no boxes.
        lower: As for `propagate`.
        upper: Likewise.
        require: Requirements such as `"hoop <= 100"`.
        output: The file to write.
        names: One for each box.
        title: The page's heading.
        basis: As for `propagate`.
    """
    check_name(path := Path(output))
    files = []
    if isinstance(model, str | Path):
        if Path(model).is_dir() and all(it is None for it in (lower, upper, basis)):
            of_study(Path(model), require, title).write(path)
            return path
        files, model = [("Model", Path(model))], load(model)
    if lower is None or upper is None:
        raise InputError("Give the boxes as `lower` and `upper`, or the folder of a study.")
    surrogate = surrogate_of(model)
    space = Space(surrogate) if basis is None else Modes(surrogate, basis)
    box = as_boxes(lower, upper, space.schema)
    labels = [] if names is None else [names] if isinstance(names, str) else list(map(str, names))
    if names is not None and len(labels) != len(box):
        raise InputError(
            f"There are {counted(len(labels), 'name')} for {counted(len(box), 'box')}."
        )
    origin = Origin(title or f"Bounds on {', '.join(surrogate.schema.outputs[:4])}", files)
    Report(space, box, labels, parse_all(require, surrogate.schema), origin).write(path)
    return path
