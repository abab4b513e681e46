"""Whole figures: bounds, parity and learning curves."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from intervalprop.figures.fields import Picture
from intervalprop.figures.panels import panels, plain
from intervalprop.files.results import Mesh

Ends = tuple[np.ndarray, np.ndarray]

_MOST_CHANNELS, _MOST_BOXES, _MOST_DOTS, _MOST_TICKS = 4, 3, 3000, 15
_BLUE, _ORANGE = "#2a6fb0", "#d9730d"


def parity(path: Path, names: list[str], predicted: Ends, true: Ends, title: str) -> None:
    """Predicted against true values, a panel for each channel."""
    names = names[:_MOST_CHANNELS]
    exact = np.array_equal(*true)
    series = [("", _BLUE)] if exact else [("lower bound", _BLUE), ("upper bound", _ORANGE)]
    with panels(path, 1, len(names), title) as axes:
        for channel, (ax, name) in enumerate(zip(axes[0], names, strict=True)):
            for (label, colour), ours, theirs in zip(series, predicted, true, strict=False):
                x, y = theirs[..., channel].ravel(), ours[..., channel].ravel()
                x, y = x[np.isfinite(y)], y[np.isfinite(y)]
                shown = np.random.default_rng(0).permutation(len(x))[:_MOST_DOTS]
                ax.plot(x[shown], y[shown], ".", color=colour, markersize=4, label=label)
            centre = true[0][..., channel].mean()
            ax.axline((centre, centre), slope=1, color="black", linewidth=0.6)
            ax.set(xlabel=plain(f"true {name}"), ylabel=plain(f"predicted {name}"))
        if not exact:
            axes[0, 0].legend(frameon=False)


def bounds(
    path: Path,
    names: list[str],
    mesh: Mesh | np.ndarray,
    predicted: Ends,
    true: Ends | None = None,
    title: str = "",
    labels: Sequence[str] = (),
) -> None:
    """The bounds of the first boxes, beside the true ones if those are known.

    `mesh` may be just its `[points, dim]`. Boxes without `labels` are numbered.
    """
    labels = [plain(text if len(text) <= 24 else f"{text[:12]}…{text[-11:]}") for text in labels]
    boxes = labels or [f"box {box + 1}" for box in range(_MOST_BOXES)]
    names = [plain(name) for name in names[:_MOST_CHANNELS]]
    mesh = mesh if isinstance(mesh, Mesh) else Mesh(mesh)
    if mesh.points.shape[1] == 0:
        _bars(path, names, predicted, title, labels)
    elif mesh.points.shape[1] in (2, 3):
        _maps(path, names, Picture(mesh), predicted, true, title, boxes[0])
    else:
        _bands(path, names, mesh, predicted, true, title, boxes)


def curves(path: Path, charts: dict[str, dict[str, np.ndarray]], x: str, y: str) -> None:
    """For each named panel its named lines, whose rows are x, mean and spread."""
    names = list(dict.fromkeys(name for lines in charts.values() for name in lines))
    columns = min(3, len(charts))
    with panels(path, -(-len(charts) // columns), columns, "") as axes:
        for ax in axes.flat[len(charts) :]:
            ax.remove()
        for ax, (title, lines) in zip(axes.flat, charts.items(), strict=False):
            for name, rows in lines.items():
                style: Any = {"color": f"C{names.index(name)}", "marker": "o", "capsize": 2}
                ax.errorbar(*rows[rows[:, 0].argsort()].T, label=name, **style)
            ax.set(title=title, xlabel=x, ylabel=y, yscale="log")
            ax.legend(fontsize="x-small")


def _bars(path: Path, names: list[str], predicted: Ends, title: str, labels: list[str]) -> None:
    with panels(path, 1, len(names), title) as axes:
        for channel, (ax, name) in enumerate(zip(axes[0], names, strict=True)):
            lower, upper = (end[:100, 0, channel] for end in predicted)
            rows = np.arange(1, len(lower) + 1)
            ax.vlines(rows, lower, upper, color=_BLUE)
            ax.plot(rows, lower, "_", rows, upper, "_", color=_BLUE, markersize=9)
            ax.set(xlabel="box", ylabel=name, xlim=(0.5, len(lower) + 0.5))
            ax.locator_params(axis="x", integer=True, min_n_ticks=1)
            if labels:
                step = -(-len(rows) // _MOST_TICKS)
                ax.set_xticks(rows[::step], labels[: len(rows) : step], rotation=45, ha="right")


def _bands(
    path: Path,
    names: list[str],
    mesh: Mesh,
    predicted: Ends,
    true: Ends | None,
    title: str,
    boxes: list[str],
) -> None:
    line = mesh.points.shape[1] == 1
    x = mesh.points[:, 0] if line else np.arange(len(mesh))
    along = plain(next(iter(mesh.names), "coordinate")) if line else "point"
    order = np.argsort(x)
    with panels(path, len(names), min(len(predicted[0]), _MOST_BOXES), title) as axes:
        for (channel, box), ax in np.ndenumerate(axes):
            lower, upper = (end[box, order, channel] for end in predicted)
            ax.fill_between(x[order], lower, upper, color=_BLUE, alpha=0.35, label="predicted")
            if np.isnan(lower).any():
                ax.vlines(x[order], lower, upper, color=_BLUE, linewidth=3)
            for end, label in zip(true or (), ("true", None), strict=False):
                ax.plot(x[order], end[box, order, channel], "k--", linewidth=1, label=label)
            ax.set(xlabel=along, ylabel=names[channel])
            ax.set_title(boxes[box], fontsize="medium")
        axes[0, 0].legend(frameon=False)


def _maps(
    path: Path,
    names: list[str],
    picture: Picture,
    predicted: Ends,
    true: Ends | None,
    title: str,
    box: str,
) -> None:
    with panels(path, len(names) * (2 if true else 1), 3, title) as axes:
        rows = iter(axes)
        for channel, name in enumerate(names):
            ours = [end[0, :, channel] for end in predicted]
            if true is None:
                values = {"lower": ours[0], "upper": ours[1], "width": ours[1] - ours[0]}
                for ax, (label, value) in zip(next(rows), values.items(), strict=True):
                    picture.draw(ax, value, f"{name}, {box}: {label}")
                continue
            for side, mine, end in zip(("lower", "upper"), ours, true, strict=True):
                theirs, (left, middle, right) = end[0, :, channel], next(rows)
                scale = {"vmin": theirs.min(), "vmax": theirs.max()}
                picture.draw(left, theirs, f"{name}: true {side}", **scale)
                picture.draw(middle, mine, f"predicted {side}", **scale)
                limit = np.nanmax(np.abs(mine - theirs))
                picture.draw(right, mine - theirs, "error", cmap="RdBu_r", vmin=-limit, vmax=limit)
