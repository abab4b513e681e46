"""The bounds and what real runs attained, closing in on each other."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from intervalprop.atomic import replacing
from intervalprop.decisions.study_summary import Step

_MOST_CHANNELS = 6


def draw(path: Path, names: list[str], steps: list[Step]) -> None:
    names, runs = names[:_MOST_CHANNELS], [step.runs for step in steps]
    ends = np.array([[s.lower, s.upper, s.attained_lower, s.attained_upper] for s in steps])
    figure = Figure(figsize=(6, 0.8 + 2.2 * len(names)))
    axes = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for ax, name, (lower, upper, least, most) in zip(axes, names, ends.T, strict=False):
        ax.fill_between(runs, lower, upper, color="#c5d9ee", label="bounds")
        ax.plot(runs, most, ".-", color="#2a6fb0", label="attained")
        ax.plot(runs, least, ".-", color="#2a6fb0")
        ax.set_ylabel(name, parse_math=False)
        # The first bounds may be so wide as to flatten all that follows.
        if margin := 0.6 * (upper[-1] - lower[-1]):
            bottom, top = ax.get_ylim()
            ax.set_ylim(max(bottom, lower[-1] - margin), min(top, upper[-1] + margin))
    axes[0].legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    axes[-1].set_xlabel("runs")
    axes[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=100, bbox_inches="tight")
