"""The bounds and what real runs attained, closing in on each other."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from intervalprop.decisions.study_summary import Step
from intervalprop.figures.panels import panels, plain

_MOST_CHANNELS = 4


def draw(path: Path, names: list[str], steps: list[Step]) -> None:
    names, runs = names[:_MOST_CHANNELS], [step.runs for step in steps]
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
