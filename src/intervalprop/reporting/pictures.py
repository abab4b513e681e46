"""The page's larger figures, each as the address of an image that holds its own data."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context

from intervalprop.decisions.studied import Step
from intervalprop.emulation.emulator import Emulator
from intervalprop.questions.requirements import Limit
from intervalprop.questions.schema import Schema
from intervalprop.reporting import charts
from intervalprop.reporting.charts import AMBER, BLUE, GREEN, INK, RED, Chart
from intervalprop.reporting.fields import Picture, plain
from intervalprop.reporting.scales import spans_decades
from intervalprop.reporting.survey import Closeup, Row
from intervalprop.reporting.tails import Tails

COLOURS = {"fail": RED, "undecided": AMBER, "pass": GREEN, "": BLUE}
_WIDTH = 9.0
_FEWEST_FOR_DETAIL = 20
_styled = rc_context(
    {
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
    }
)


@_styled
def all_ranges(rows: Sequence[Row], channel: int, limits: Sequence[Limit]) -> str:
    """Every box side by side, in the order of the end that matters."""
    checks = [row.governing(channel) for row in rows]
    ends = np.array([row.safe[channel] for row in rows])
    from_below = all(check and check.limit.sign < 0 for check in checks)
    order = np.argsort(ends[:, 0] if from_below else -ends[:, 1])
    verdicts = np.array([check.verdict if check else "" for check in checks])[order]
    chart, (ax,) = charts.panels(1)
    for verdict, colour in COLOURS.items():
        if len(at := np.flatnonzero(verdicts == verdict)):
            lower, upper = ends[order[at]].T
            width = min(6, max(0.7, 400 / len(rows)))
            ax.vlines(at + 1, lower, upper, color=colour, linewidth=width, label=verdict or "_")
    charts.draw_limits(ax, limits)
    by = "lower" if from_below else "upper"
    ax.set(xlabel=f"all {len(rows):,} boxes, in the order of their {by} bound")
    ax.set(
        xlim=(0, len(rows) + 1),
        yscale="log" if spans_decades([*ends.flat, *(it.value for it in limits)]) else "linear",
    )
    if limits:
        for handle in chart.legend_of(ax).get_lines()[:-1]:
            handle.set_linewidth(5)
    return _address(chart, 2.3)


@_styled
def field(closeup: Closeup, channel: int, limits: Sequence[Limit], schema: Schema) -> str:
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
    if (
        check
        and not check.limit.course
        and (sign * values).min() < sign * check.limit.value < (sign * values).max()
    ):
        colours = colours.with_extremes(over="magenta", under="magenta")
        colours.colorbar_extend = "max" if sign > 0 else "min"
        scale = {"vmax" if sign > 0 else "vmin": check.limit.value}
        title += "\n(magenta is beyond the limit)"
    chart, (left, right) = charts.panels(2)
    picture = Picture(schema.mesh, point)
    picture.draw(left, values, title, cmap=colours, **scale)
    picture.draw(right, safe.width.numpy(), "width of the range", cmap="Blues")
    return _address(chart, 3.4)


def _band(
    closeup: Closeup, channel: int, limits: Sequence[Limit], label: str, schema: Schema
) -> str:
    """Beside the whole curve, a detail of it where a requirement is the nearest to being broken."""
    x, check = charts.along_axis(schema.mesh), closeup.row.governing(channel)
    chart, axes = charts.panels(2 if check and len(x) > _FEWEST_FOR_DETAIL else 1)
    order, (_, point), safe = np.argsort(x), closeup.focus(channel), closeup.safe[:, channel]
    for ax in axes:
        for name, ends, alpha in (
            ("bounds", closeup.safe, 0.25),
            ("estimate", closeup.estimated, 0.55),
        ):
            lower, upper = ends.lower[order, channel], ends.upper[order, channel]
            ax.fill_between(x[order], lower, upper, color=BLUE, alpha=alpha, label=name)
        ax.plot(
            x[order], closeup.nominal[order, channel], color=INK, linewidth=0.7, label="nominal"
        )
        worst, corner = closeup.extreme(channel)
        ax.plot(
            x[point] if np.isnan(corner) else corner,
            worst,
            "ro",
            fillstyle="none",
            ms=11,
            mew=2,
            clip_on=False,
            label="worst point",
        )
        charts.label_curve(ax, schema.mesh, plain(label), limits)
    if check and len(axes) > 1:
        rank, reach = int(np.argmax(order == point)), max(3, len(x) // 16)
        near = order[max(0, rank - reach) : rank + reach + 1]
        values = [float(safe.lower[near].min()), float(safe.upper[near].max())]
        values += [check.value] * (check.channel == channel)
        if 0 < (room := 0.1 * (max(values) - min(values))) < np.inf and x[near[0]] < x[near[-1]]:
            axes[1].set(xlim=x[near[[0, -1]]], ylim=(min(values) - room, max(values) + room))
        axes[1].set(xscale="linear", ylabel="", title="near the worst point")
        axes[0].get_subplotspec().get_gridspec().set_width_ratios([5, 3])  # type: ignore[union-attr]
    chart.legend_of(axes[0])
    return _address(chart, 3.0)


@_styled
def parity(emulator: Emulator) -> str:
    return _squares(charts.validation_figure(emulator))


@_styled
def convergence(steps: Sequence[Step], schema: Schema, subject: str) -> str:
    names = [schema.with_unit(name) for name in schema.channels]
    return _squares(charts.progress_figure(names, steps, subject))


@_styled
def probability_box(tails: Tails, schema: Schema) -> str:
    """The two bounding distribution functions, and beside them their tail."""
    chart, axes = charts.panels(2)
    name = plain(schema.with_unit(tails.requirement.name))
    below = 1 - tails.beyond if tails.limit.sign > 0 else tails.beyond
    for ax, (one, other) in zip(axes, (below, tails.beyond.clip(1e-16)), strict=True):
        ax.fill_between(tails.values, one, other, color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(tails.values, one, tails.values, other, color=BLUE, linewidth=1)
        ax.axvline(tails.at_limit, color=RED, linewidth=1, label="limit")
        ax.set(xlabel=f"{name}, less its limit" if tails.limit.course else name)
    axes[0].set(ylabel="probability of less", ylim=(0, 1))
    least = max(tails.chance.lower, 1e-4 * tails.chance.upper, 1e-14) / 30
    axes[1].set(ylabel="probability of going beyond", yscale="log", ylim=(least, 1))
    chart.legend_of(axes[0])
    return _address(chart, 3.0)


def _squares(chart: Chart) -> str:
    """A lone panel stays as narrow as it would be in a row of two."""
    if len(chart.axes) == 1:
        chart.set_layout_engine("constrained", rect=(0, 0, 0.5, 1))
    return _address(chart, 0.85 * chart.get_figheight())


def _address(chart: Chart, height: float) -> str:
    chart.set_size_inches(_WIDTH, height)
    return "data:image/png;base64," + base64.b64encode(chart.png(dpi=180)).decode()
