"""Linear relations that all runs keep, such as shares that sum to one."""

import numpy as np
from torch import Tensor

from intervalprop.questions.schema import Schema

# Of the inputs' spread, which leaves room for a file's rounding.
_EXACT = 1e-3
# With fewer runs more than inputs, a relation may hold by chance.
_SPARE_RUNS = 4


def ties_in(schema: Schema, x: Tensor) -> list[str]:
    """Each as a condition of `given`."""
    plain = (~schema.in_field & ~schema.is_category & (x.amax(0) > x.amin(0))).nonzero()[:, 0]
    if len(plain) < 2:
        return []
    values, labels = x[:2000, plain].unique(dim=0).numpy(), schema.input_labels
    if len(values) < len(plain) + _SPARE_RUNS or not values.std(0).all():
        return []
    scaled, free, found = (values - values.mean(0)) / values.std(0), list[int](), []
    for at, own in enumerate(scaled.T):
        factors = np.linalg.lstsq(scaled[:, free], own)[0]
        if np.abs(own - scaled[:, free] @ factors).max() > 3 * _EXACT:
            free.append(at)
            continue
        used = [*(it for it, own in zip(free, factors, strict=True) if abs(own) > 3 * _EXACT), at]
        design = np.column_stack([values[:, used[1:]], np.ones(len(values))])
        *rest, total = np.linalg.lstsq(design, values[:, used[0]])[0]
        terms = [
            _term(-it, labels[plain[column]]) for it, column in zip(rest, used[1:], strict=True)
        ]
        size = np.abs(values[:, used[0]]).max()
        total = 0 if abs(total) < _EXACT * values[:, used[0]].std() else total
        found.append(f"{labels[plain[used[0]]]}{''.join(terms)} == {_short(total, size)}")
    return found


def on_ties(ties: list[str]) -> list[str]:
    return [f"Every run has {it}. A question must say so, under `given`." for it in ties]


def _term(factor: float, name: str) -> str:
    size = _short(abs(factor), abs(factor))
    return f" {'+' if factor > 0 else '-'} {f'{size} * ' * (size != '1')}{name}"


def _short(value: float, size: float) -> str:
    """With few digits if those are as good."""
    return f"{value:.3g}" if abs(float(f"{value:.3g}") - value) < 2e-4 * size else f"{value:.7g}"
