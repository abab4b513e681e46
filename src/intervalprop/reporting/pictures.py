"""The page's larger figures, each as the address of an image that holds its own data."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from intervalprop.emulation.allowance import Validation
from intervalprop.questions.schema import Schema
from intervalprop.reporting.fields import Picture, plain
from intervalprop.reporting.scales import spans_decades
from intervalprop.reporting.study_summary import Step
from intervalprop.reporting.survey import Closeup, Row

# Those of the style sheet.
COLOURS = {"fail": "#c0262d", "undecided": "#c27c00", "pass": "#1a7f4b", "": "#2a6fb0"}
_INK, _WIDTH, _MOST_DOTS, _MOST_PANELS = "#1c2430", 9.0, 2000, 9
_styled = rc_context(
    {
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "legend.frameon": False,
    }
)


@_styled
def all_ranges(rows: Sequence[Row], channel: int, limits: Sequence[float]) -> str:
    """Every box side by side, in the order of the end that matters."""
    checks = [row.governing(channel) for row in rows]
    ends = np.array([row.safe[channel] for row in rows])
    from_below = all(check and check.limit.sign < 0 for check in checks)
    order = np.argsort(ends[:, 0] if from_below else -ends[:, 1])
    verdicts = np.array([check.verdict if check else "" for check in checks])[order]
    figure, (ax,) = _panels(1, 2.3)
    for verdict, colour in COLOURS.items():
        if len(at := np.flatnonzero(verdicts == verdict)):
            lower, upper = ends[order[at]].T
            width = min(6, max(0.7, 400 / len(rows)))
            ax.vlines(at + 1, lower, upper, color=colour, linewidth=width, label=verdict or "_")
    _draw_limits(ax, limits)
    by = "lower" if from_below else "upper"
    ax.set(xlabel=f"all {len(rows):,} boxes, in the order of their {by} bound")
    ax.set(
        xlim=(0, len(rows) + 1), yscale="log" if spans_decades([*ends.flat, *limits]) else "linear"
    )
    if limits:
        for handle in _legend(figure, ax).get_lines()[:-1]:
            handle.set_linewidth(5)
    return _address(figure)


@_styled
def field(closeup: Closeup, channel: int, limits: Sequence[float], schema: Schema) -> str:
    label = schema.with_unit(schema.channels[channel])
    if schema.coordinates.shape[1] in (2, 3):
        return _maps(closeup, channel, label, schema)
    return _band(closeup, channel, limits, label, schema)


def _maps(closeup: Closeup, channel: int, label: str, schema: Schema) -> str:
    (sign, point), safe = closeup.focus(channel), closeup.safe[:, channel]
    end, values = ("upper", safe.upper.numpy()) if sign > 0 else ("lower", safe.lower.numpy())
    colours: Any = colormaps["viridis"]
    scale, title = {}, f"{label}: {end} bound"
    check = closeup.row.governing(channel)
    if check and (sign * values).min() < sign * check.limit.value < (sign * values).max():
        colours = colours.with_extremes(over="magenta", under="magenta")
        colours.colorbar_extend = "max" if sign > 0 else "min"
        scale = {"vmax" if sign > 0 else "vmin": check.limit.value}
        title += "\n(magenta is beyond the limit)"
    figure, (left, right) = _panels(2, 3.4)
    picture = Picture(schema.mesh, point)
    picture.draw(left, values, title, cmap=colours, **scale)
    picture.draw(right, safe.width.numpy(), "width of the range", cmap="Blues")
    return _address(figure)


def _band(
    closeup: Closeup, channel: int, limits: Sequence[float], label: str, schema: Schema
) -> str:
    x, along = np.arange(len(closeup.safe)), "point"
    if schema.coordinates.shape[1] == 1:
        x, along = (
            schema.coordinates[:, 0].numpy(),
            next(iter(schema.coordinate_names), "coordinate"),
        )
        along += f" [{unit}]" if (unit := schema.coordinate_units.get(along)) else ""
    figure, (ax,) = _panels(1, 2.6)
    order = np.argsort(x)
    for name, ends, alpha in (
        ("bounds", closeup.safe, 0.25),
        ("estimate", closeup.estimated, 0.55),
    ):
        lower, upper = ends.lower[order, channel], ends.upper[order, channel]
        ax.fill_between(x[order], lower, upper, color=COLOURS[""], alpha=alpha, label=name)
    sign, point = closeup.focus(channel)
    worst = closeup.row.safe[channel, int(sign > 0)]
    ax.plot(
        x[point], worst, "ro", fillstyle="none", ms=11, mew=2, clip_on=False, label="worst point"
    )
    _draw_limits(ax, limits)
    ax.set(xlabel=plain(along), ylabel=plain(label))
    _legend(figure, ax)
    return _address(figure)


@_styled
def parity(validation: Validation, schema: Schema) -> str:
    figure, axes = _panels(min(len(schema.channels), _MOST_PANELS), 2.8, across=3)
    for channel, ax in enumerate(axes):
        values = np.stack([it[:, channel].cpu() for it in vars(validation).values()])
        shown = np.random.default_rng(0).permutation(values.shape[1])[:_MOST_DOTS]
        true, estimate, lower, upper = values[:, shown]
        colours = np.where((lower <= true) & (true <= upper), COLOURS[""], COLOURS["fail"])
        ax.axline((true[0], true[0]), slope=1, color=_INK, linewidth=0.6)
        ax.scatter(true, estimate, s=9 if len(true) < 300 else 3, c=colours, zorder=3)
        ax.set_ylim(ax.get_ylim())
        ax.vlines(true, lower, upper, colors=list(colours), alpha=0.35, linewidth=1)
        title = schema.with_unit(schema.channels[channel])
        ax.set(title=plain(title), xlabel="solver", ylabel="predicted without that run")
        ax.locator_params(nbins=5)
    return _address(figure)


@_styled
def convergence(steps: Sequence[Step], schema: Schema) -> str:
    figure, axes = _panels(min(len(schema.channels), _MOST_PANELS), 2.8, across=3)
    runs = [step.runs for step in steps]
    for channel, ax in enumerate(axes):
        lower, upper, least, most = (
            np.array([getattr(step, name)[channel] for step in steps])
            for name in ("lower", "upper", "attained_lower", "attained_upper")
        )
        ax.fill_between(
            runs, lower, upper, color=COLOURS[""], alpha=0.25, linewidth=0, label="bounds"
        )
        for values, label in ((least, "reached by runs"), (most, "_")):
            ax.plot(runs, values, ".-", color=_INK, linewidth=1, markersize=3, label=label)
        if 0 < (width := upper[-1] - lower[-1]) < np.inf:
            # The first bounds can be so wide that they would hide the rest.
            bottom, top = ax.get_ylim()
            ax.set_ylim(max(bottom, lower[-1] - width), min(top, upper[-1] + width))
        ax.set(title=plain(schema.with_unit(schema.channels[channel])), xlabel="runs")
        ax.locator_params(axis="x", integer=True)
    _legend(figure, axes[0])
    return _address(figure)


def _draw_limits(ax: Axes, limits: Sequence[float]) -> None:
    for index, limit in enumerate(limits):
        ax.axhline(limit, color=_INK, linestyle="--", linewidth=1, label="_" if index else "limit")


def _legend(figure: Figure, ax: Axes) -> Legend:
    return figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=5)


def _panels(count: int, height: float, across: int = 2) -> tuple[Figure, list[Axes]]:
    """A lone square panel stays as narrow as it would be in a row of two."""
    columns = min(count, across) if across == 2 else min(max(count, 2), across)
    rows = -(-count // columns)
    figure = Figure(figsize=(_WIDTH, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _address(figure: Figure) -> str:
    figure.savefig(image := io.BytesIO(), format="png", dpi=180, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
