"""The figure of an emulator's cross-validation."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from intervalprop.figures.panels import panels, plain
from intervalprop.model.surrogates.emulator import Emulator

_MOST_PANELS, _COLUMNS, _MOST_BARS = 12, 4, 400
_INSIDE, _OUTSIDE = "#2a6fb0", "#d9730d"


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
