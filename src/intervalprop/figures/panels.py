"""A file of panels."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from intervalprop.atomic import replacing
from intervalprop.errors import InputError


def check_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg.")


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return re.sub(r"(?<!\\)\$", r"\\$", text)


@contextmanager
def panels(path: Path, rows: int, columns: int, title: str) -> Iterator[np.ndarray]:
    figure = Figure(figsize=(max(5.0, 3.7 * columns), 3.2 * rows + 0.3), layout="constrained")
    figure.suptitle(plain(title))
    yield figure.subplots(rows, columns, squeeze=False)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)
