"""The charts of bounds, of a model's accuracy and of a study, for a file, a notebook or the page.

Values are `[boxes, points, channels]`; scalars have one point. Nothing here uses pyplot, so a
user's backend and open figures are left alone.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from intervalprop.atomic import replacing
from intervalprop.decisions.studied import Step
from intervalprop.errors import InputError
from intervalprop.files.coordinates import is_logarithmic
from intervalprop.files.results import Mesh
from intervalprop.questions.requirements import Limit
from intervalprop.reporting.fields import Picture, plain
from intervalprop.reporting.scales import spans_decades

if TYPE_CHECKING:
    from intervalprop.emulation.emulator import Emulator

Ends = tuple[np.ndarray, np.ndarray]
# Those of the page's style sheet.
BLUE, RED, AMBER, GREEN, INK = "#2a6fb0", "#c0262d", "#c27c00", "#1a7f4b", "#1c2430"
_MOST_CHANNELS, _MOST_PANELS, _ACROSS = 4, 12, 3
_MOST_BANDS, _MOST_BARS, _MOST_TICKS, _MOST_DOTS = 3, 100, 15, 2000


class Chart(Figure):
    """A figure that a notebook shows as a picture, whether or not pyplot was imported."""

    def png(self, dpi: int = 100) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=dpi, metadata={"Software": None})
        return image.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()

    def write(self, path: Path) -> None:
        with replacing(path) as scratch:
            self.savefig(scratch, dpi=100)

    def legend_of(self, ax: Axes) -> Legend:
        """Above the panels, where it hides nothing."""
        entries = ax.get_legend_handles_labels()
        return self.legend(*entries, loc="outside upper right", ncols=5, frameon=False)


def check_format(path: Path) -> None:
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: a figure's name must end in .png, .pdf or .svg.")


def panels(count: int, across: int = _ACROSS, title: str = "") -> tuple[Chart, list[Axes]]:
    """A chart of `count` panels, row by row."""
    columns = min(count, across)
    rows = -(-count // columns)
    chart = Chart(figsize=(max(5.0, 3.7 * columns), 3.2 * rows + 0.3), layout="constrained")
    if title:
        chart.suptitle(plain(title))
    return chart, [chart.add_subplot(rows, columns, index + 1) for index in range(count)]


def bounds(
    path: Path,
    names: list[str],
    mesh: Mesh | np.ndarray,
    predicted: Ends,
    true: Ends | None = None,
    title: str = "",
    labels: Sequence[str] = (),
) -> None:
    """Write `bounds_figure` to a file."""
    bounds_figure(names, mesh, predicted, true, title, labels).write(path)


def bounds_figure(
    names: list[str],
    mesh: Mesh | np.ndarray,
    predicted: Ends,
    true: Ends | None = None,
    title: str = "",
    labels: Sequence[str] = (),
    limits: Sequence[Sequence[Limit]] = (),
) -> Chart:
    """The bounds of the first boxes, beside the true ones if those are known.

    Scalars are bars, a curve is a band, and a field in two or three dimensions is a map.
    `mesh` may be just its `[points, dim]`. Boxes without `labels` are numbered. `limits` are by
    channel.
    """
    labels = [plain(text if len(text) <= 24 else f"{text[:12]}…{text[-11:]}") for text in labels]
    boxes = labels or [f"box {box + 1}" for box in range(_MOST_BANDS)]
    names = [plain(name) for name in names[:_MOST_CHANNELS]]
    mesh = mesh if isinstance(mesh, Mesh) else Mesh(mesh)
    if mesh.points.shape[1] == 0:
        chart = _bars(names, predicted, title, labels)
        for ax, own in zip(chart.axes, limits, strict=False):
            draw_limits(ax, own)
        return chart
    if mesh.points.shape[1] in (2, 3):
        return _maps(names, Picture(mesh), predicted, true, title, boxes[0])
    return _bands(names, mesh, predicted, true, title, boxes, limits)


def _bars(names: list[str], predicted: Ends, title: str, labels: list[str]) -> Chart:
    chart, axes = panels(len(names), _MOST_CHANNELS, title)
    for channel, (ax, name) in enumerate(zip(axes, names, strict=True)):
        lower, upper = (end[:_MOST_BARS, 0, channel] for end in predicted)
        rows = np.arange(1, len(lower) + 1)
        ax.vlines(rows, lower, upper, color=BLUE)
        ax.plot(rows, lower, "_", rows, upper, "_", color=BLUE, markersize=9)
        ax.set(xlabel="box", ylabel=name, xlim=(0.5, len(lower) + 0.5))
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        if labels:
            step = -(-len(rows) // _MOST_TICKS)
            ax.set_xticks(rows[::step], labels[: len(rows) : step], rotation=45, ha="right")
    return chart


def _bands(
    names: list[str],
    mesh: Mesh,
    predicted: Ends,
    true: Ends | None,
    title: str,
    boxes: list[str],
    limits: Sequence[Sequence[Limit]],
) -> Chart:
    x = along_axis(mesh)
    order, shown = np.argsort(x), min(len(predicted[0]), _MOST_BANDS)
    chart, axes = panels(len(names) * shown, shown, title)
    for (channel, box), ax in zip(np.ndindex(len(names), shown), axes, strict=True):
        lower, upper = (end[box, order, channel] for end in predicted)
        ax.fill_between(x[order], lower, upper, color=BLUE, alpha=0.35, label="predicted")
        if np.isnan(lower).any():
            ax.vlines(x[order], lower, upper, color=BLUE, linewidth=3)
        for end, label in zip(true or (), ("true", None), strict=False):
            ax.plot(x[order], end[box, order, channel], "k--", linewidth=1, label=label)
        label_curve(ax, mesh, names[channel], limits[channel] if limits else ())
        ax.set_title(boxes[box], fontsize="medium")
    axes[0].legend(frameon=False)
    return chart


def along_axis(mesh: Mesh) -> np.ndarray:
    return mesh.points[:, 0] if mesh.points.shape[1] == 1 else np.arange(len(mesh))


def label_curve(ax: Axes, mesh: Mesh, label: str, limits: Sequence[Limit]) -> None:
    """Its axes, logarithmic along a sweep over decades, and its limits."""
    x, is_line = along_axis(mesh), mesh.points.shape[1] == 1
    along = next(iter(mesh.names), "coordinate") if is_line else "point"
    unit = mesh.units.get(along)
    ax.set(xlabel=plain(f"{along} [{unit}]" if unit and unit not in along else along), ylabel=label)
    ax.set_xscale("log" if is_logarithmic(x) else "linear")
    draw_limits(ax, limits, x if is_line else None)


def draw_limits(ax: Axes, limits: Sequence[Limit], x: np.ndarray | None = None) -> None:
    """A limit that changes is drawn along `x`, and shaded on the side that it forbids."""
    forbidden = []
    for index, limit in enumerate(limits):
        style: Any = {"color": INK, "linewidth": 1, "label": "_" if index else "limit"}
        if limit.course is None:
            ax.axhline(limit.value, linestyle="--", **style)
        elif x is not None:
            spread = np.geomspace if is_logarithmic(x) else np.linspace
            places = np.unique([*spread(x.min(), x.max(), 1500), *limit.course.corners])
            values = limit.at(torch.from_numpy(places[:, None]), closed=True)[0]
            ax.plot(places, values, **style)
            forbidden.append((places, values, limit.sign))
    ends = ax.get_ylim()
    for places, values, sign in forbidden:
        beyond = ends[sign > 0] + sign * (ends[1] - ends[0])
        ax.fill_between(places, values, beyond, color="#e9ebee", linewidth=0, zorder=0)
        ax.set_ylim(ends)


def _maps(
    names: list[str], picture: Picture, predicted: Ends, true: Ends | None, title: str, box: str
) -> Chart:
    chart, axes = panels(len(names) * (6 if true else 3), 3, title)
    rows = (axes[first : first + 3] for first in range(0, len(axes), 3))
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
    return chart


def parity(path: Path, names: list[str], predicted: Ends, true: Ends, title: str) -> None:
    """A method's bounds on the test split against the true ones, a panel for each channel."""
    names = names[:_MOST_CHANNELS]
    exact = np.array_equal(*true)
    series = [("", BLUE)] if exact else [("lower bound", BLUE), ("upper bound", AMBER)]
    chart, axes = panels(len(names), _MOST_CHANNELS, title)
    for channel, (ax, name) in enumerate(zip(axes, names, strict=True)):
        for (label, colour), ours, theirs in zip(series, predicted, true, strict=False):
            x, y = theirs[..., channel].ravel(), ours[..., channel].ravel()
            shown = _sample(np.isfinite(y))
            _dots(ax, x[shown], y[shown], colour, label)
        _diagonal(ax, true[0][..., channel])
        ax.set(xlabel=plain(f"true {name}"), ylabel=plain(f"predicted {name}"))
    if not exact:
        axes[0].legend(frameon=False)
    chart.write(path)


def draw_validation(path: Path, emulator: "Emulator", title: str) -> None:
    """Write `validation_figure` to a file."""
    validation_figure(emulator, title).write(path)


def validation_figure(emulator: "Emulator", title: str = "") -> Chart:
    """Each left-out value against its prediction and bounds. Of many outputs, the worst fitted."""
    fits, found = emulator.fits, emulator.validation
    worst = sorted(np.argsort([-fit.relative for fit in fits])[:_MOST_PANELS])
    values = np.stack([it.cpu() for it in (found.true, found.estimate, found.lower, found.upper)])
    chart, axes = panels(len(worst), title=title)
    for ax, channel in zip(axes, worst, strict=True):
        true, estimate, lower, upper = values[
            :, _sample(np.isfinite(values[0, :, channel])), channel
        ]
        colours = np.where((lower <= true) & (true <= upper), BLUE, RED).tolist()
        if estimate.min() > 0 and spans_decades(true.tolist()):
            ax.set(xscale="log", yscale="log")
        _dots(ax, true, estimate, colours)
        _diagonal(ax, true)
        # A wide allowance would otherwise squeeze the dots into a strip.
        ax.set_ylim(ax.get_ylim())
        ax.vlines(true, lower, upper, colors=colours, alpha=0.4, linewidth=1)
        fit = fits[channel]
        name = plain(emulator.schema.with_unit(fit.name))
        ax.set(xlabel=f"true {name}", ylabel="predicted without that run")
        text = f"error {fit.error:.2g}; {fit.covered:.0%} within their bounds"
        ax.set_title(text, fontsize="medium")
    return chart


def _sample(usable: np.ndarray) -> np.ndarray:
    return np.random.default_rng(0).permutation(np.flatnonzero(usable))[:_MOST_DOTS]


def _dots(ax: Axes, x: np.ndarray, y: np.ndarray, colour: str | list[str], label: str = "") -> None:
    ax.scatter(x, y, s=10 if len(x) < 300 else 3, c=colour, label=label, zorder=3)
    if ax.get_xscale() == "linear":
        ax.locator_params(nbins=5)


def _diagonal(ax: Axes, true: np.ndarray) -> None:
    ends = [np.nanmin(true), np.nanmax(true)]
    ax.plot(ends, ends, color=INK, linewidth=0.6)


def progress(path: Path, names: list[str], steps: Sequence[Step], subject: str = "") -> None:
    """Write `progress_figure` to a file."""
    progress_figure(names, steps, subject).write(path)


def progress_figure(names: Sequence[str], steps: Sequence[Step], subject: str = "") -> Chart:
    """A study's bounds, and the values that runs attained, as runs were added.

    The last panel has the two ends of its answer, which is of the `subject`.
    """
    names, runs = names[:_MOST_PANELS], [step.runs for step in steps]
    ends = np.array([[s.lower, s.upper, s.attained_lower, s.attained_upper] for s in steps])
    answers = np.array([[it.runs, *it.answer] for it in steps if it.answer and subject])
    chart, axes = panels(len(names) + bool(len(answers)))
    if len(answers):
        is_chance = subject == "probability"
        at, (low, high) = answers[:, 0], answers.T[1:].clip(1e-12 if is_chance else None, np.inf)
        axes[-1].fill_between(at, low, high, color=BLUE, alpha=0.25, linewidth=0)
        axes[-1].plot(at, low, ".-", at, high, ".-", color=BLUE, linewidth=1, markersize=3)
        axes[-1].set(xlabel="runs", ylabel=subject, yscale="log" if is_chance else "linear")
        axes[-1].locator_params(axis="x", integer=True)
    for ax, name, (lower, upper, least, most) in zip(axes, names, ends.T, strict=False):
        ax.fill_between(runs, lower, upper, color=BLUE, alpha=0.25, linewidth=0, label="bounds")
        for values, label in ((least, "attained by runs"), (most, "_")):
            ax.plot(runs, values, ".-", color=INK, linewidth=1, markersize=3, label=label)
        # The first bounds may be so wide as to flatten all that follows.
        if 0 < (width := upper[-1] - lower[-1]) < np.inf:
            bottom, top = ax.get_ylim()
            ax.set_ylim(max(bottom, lower[-1] - width), min(top, upper[-1] + width))
        ax.set(xlabel="runs", ylabel=plain(name))
        ax.locator_params(axis="x", integer=True)
    chart.legend_of(axes[0])
    return chart


def curves(path: Path, charts: dict[str, dict[str, np.ndarray]], x: str, y: str) -> None:
    """For each named panel its named lines, whose rows are x, mean and spread."""
    names = list(dict.fromkeys(name for lines in charts.values() for name in lines))
    chart, axes = panels(len(charts))
    for ax, (title, lines) in zip(axes, charts.items(), strict=True):
        for name, rows in lines.items():
            style: Any = {"color": f"C{names.index(name)}", "marker": "o", "capsize": 2}
            ax.errorbar(*rows[rows[:, 0].argsort()].T, label=name, **style)
        ax.set(title=title, xlabel=x, ylabel=y, yscale="log")
        ax.legend(fontsize="x-small")
    chart.write(path)
