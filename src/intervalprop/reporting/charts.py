"""Whole figures: bounds, parity, learning curves and a study's progress."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from intervalprop.atomic import replacing
from intervalprop.emulation.emulator import Emulator
from intervalprop.errors import InputError
from intervalprop.files.results import Mesh
from intervalprop.reporting.fields import Picture, plain
from intervalprop.reporting.study_summary import Step

Ends = tuple[np.ndarray, np.ndarray]
_MOST_CHANNELS, _MOST_BOXES, _MOST_DOTS, _MOST_TICKS = 4, 3, 3000, 15
_BLUE, _ORANGE = "#2a6fb0", "#d9730d"
_MOST_PANELS, _COLUMNS, _MOST_BARS = 12, 4, 400
_INSIDE, _OUTSIDE = "#2a6fb0", "#d9730d"
_MOST_STUDIED = 4


def check_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg.")


@contextmanager
def panels(path: Path, rows: int, columns: int, title: str) -> Iterator[np.ndarray]:
    figure = Figure(figsize=(max(5.0, 3.7 * columns), 3.2 * rows + 0.3), layout="constrained")
    figure.suptitle(plain(title))
    yield figure.subplots(rows, columns, squeeze=False)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100)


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


def draw_validation(path: Path, emulator: Emulator, title: str) -> None:
    """Each left-out value against its prediction. Of many outputs, the worst are shown."""
    fits, found, units = emulator.fits, emulator.validation, emulator.schema.units
    shown = sorted(np.argsort([-fit.relative for fit in fits])[:_MOST_PANELS])
    rows = np.random.default_rng(0).permutation(len(found.true))[:_MOST_BARS]
    values = np.stack([it.cpu() for it in (found.true, found.estimate, found.lower, found.upper)])
    columns = min(len(shown), _COLUMNS)
    with panels(path, -(-len(shown) // columns), columns, title) as axes:
        for ax in axes.flat[len(shown) :]:
            ax.remove()
        for ax, index in zip(axes.flat, shown, strict=False):
            fit = fits[index]
            _dots_and_bars(ax, *values[:, rows, index])
            name = plain(fit.name + (f" [{units[fit.name]}]" if units.get(fit.name) else ""))
            ax.set(xlabel=f"true {name}", ylabel="predicted when left out")
            text = f"error {fit.error:.2g}; {fit.covered:.0%} within their bars"
            ax.set_title(text, fontsize="medium")


def _dots_and_bars(
    ax: Axes, true: np.ndarray, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    colours = np.where((lower <= true) & (true <= upper), _INSIDE, _OUTSIDE).tolist()
    if true.min() > 0 and estimate.min() > 0 and true.max() > 1000 * true.min():
        ax.set(xscale="log", yscale="log")
    ax.scatter(true, estimate, c=colours, s=10, zorder=3)
    ax.plot(*[[true.min(), true.max()]] * 2, color="black", linewidth=0.6)
    ax.vlines(true, lower, upper, colors=colours, linewidth=0.8, alpha=0.6)


def progress(path: Path, names: list[str], steps: list[Step]) -> None:
    names, runs = names[:_MOST_STUDIED], [step.runs for step in steps]
    ends = np.array([[s.lower, s.upper, s.attained_lower, s.attained_upper] for s in steps])
    with panels(path, 1, len(names), "") as axes:
        for ax, name, own in zip(axes[0], names, ends.T, strict=False):
            _ranges(ax, runs, *own)
            ax.set(xlabel="runs", ylabel=plain(name))
        axes[0, 0].legend(framealpha=1)


def _ranges(ax: Axes, runs: list[int], *ends: np.ndarray) -> None:
    lower, upper, least, most = ends
    ax.fill_between(runs, lower, upper, color="#c5d9ee", label="bounds")
    ax.plot(runs, most, ".-", color="#2a6fb0", label="attained")
    ax.plot(runs, least, ".-", color="#2a6fb0")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    # The first bounds may be so wide as to flatten all that follows.
    if 0 < (margin := 0.6 * (upper[-1] - lower[-1])) < np.inf:
        bottom, top = ax.get_ylim()
        ax.set_ylim(max(bottom, lower[-1] - margin), min(top, upper[-1] + margin))
