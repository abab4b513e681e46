"""What `fit` tells of the runs, and of the automatic model that it made of them."""

from pathlib import Path

from intervalprop.digits import aligned
from intervalprop.emulation.assessment import Fit
from intervalprop.emulation.emulator import Emulator
from intervalprop.errors import counted
from intervalprop.questions.schema import Schema
from intervalprop.runs.reading import RunSet
from intervalprop.runs.samples import Samples

# Above this error, as a share of the output's spread, the allowance visibly widens the bounds.
_LOOSE = 0.05
# Above this one, they are mostly allowance.
_VAGUE = 0.3
MOST_NAMES = 20


def reading(runs: RunSet, path: str | Path) -> str:
    """What was taken for what. It comes first, so that a wrong choice can be stopped."""
    count = counted(len(runs.samples), "run" if runs.samples.exact else "interval")
    return "\n".join([f"Read {count} from {path}", *(f"  {note}" for note in runs.notes)])


def cross_validation(emulator: Emulator, samples: Samples) -> list[str]:
    """How well it predicts the `samples` that trained it, and what to do about that."""
    return [*_choices(emulator.fits, emulator.schema), *_advice(emulator, samples)]


def _choices(fits: list[Fit], schema: Schema) -> list[str]:
    shown = fits if len(fits) <= MOST_NAMES else sorted(fits, key=lambda fit: -fit.relative)
    rows = [["output", "error", "of its spread", "within bounds", "model"]]
    for fit in shown[:MOST_NAMES]:
        unit = schema.units.get(fit.name) or schema.units.get(fit.name.rpartition("_")[0], "")
        error = f"{fit.error:.3g} {unit}".strip()
        rows.append([fit.name, error, _percent(fit.relative), f"{fit.covered:.0%}", fit.model])
    rest = len(fits) - MOST_NAMES
    more = [f"  and {rest} with smaller errors, which metrics.json lists"] if rest > 0 else []
    return ["Cross-validation, which predicts each run without it:", *aligned(rows), *more]


def _advice(emulator: Emulator, samples: Samples) -> list[str]:
    if weak := [fit for fit in emulator.fits if fit.poor or fit.relative > _VAGUE]:
        names = some([fit.name for fit in weak])
        poor = any(fit.poor for fit in weak)
        result = "every box gets the flag poor_fit" if poor else "the bounds are wide"
        runs = len(samples.x.lower.unique(dim=0))
        usual = 10 * min(emulator.schema.input_size, 20)
        if runs > 10 * usual:
            return [
                f"These runs do not pin down {names}, so {result}. More runs are",
                "unlikely to help: an input may be missing, or the results noisy or discontinuous.",
            ]
        return [
            f"More runs are needed: these do not pin down {names}, so {result}.",
            f"Check that no input is missing, then add about {max(runs, usual - runs):,} at new "
            "inputs; `intervalprop suggest` picks them.",
        ]
    if loose := [fit.name for fit in emulator.fits if fit.relative > _LOOSE]:
        return [
            f"The bounds allow for this error. More runs would tighten those of {some(loose)},",
            "unless the error is the solver's own noise; `intervalprop suggest` picks them.",
        ]
    return [
        "The bounds allow for this error. What lies between the runs is inferred, so before you",
        "sign, run the inputs from `propagate --worst-case` in your solver.",
    ]


def _percent(share: float) -> str:
    if share < 1e-5:
        return "under 0.001%"
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def some(names: list[str]) -> str:
    rest = len(names) - MOST_NAMES
    return ", ".join(names[:MOST_NAMES]) + (f" and {rest} more" if rest > 0 else "")
