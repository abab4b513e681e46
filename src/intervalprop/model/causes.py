"""Why one box has a flag: the input behind it, and what would settle it."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor

from intervalprop import digits
from intervalprop.interval import Interval
from intervalprop.model.flags import INCONSISTENT, STALE
from intervalprop.model.surrogate import Surrogate
from intervalprop.runs.ties import on_ties

_MOST_NAMED = 6


def cause(surrogate: Surrogate, flag: str, box: Interval) -> str:
    """`box` is `[1, inputs]`, and may end in inputs that only a formula names."""
    return _CAUSES[flag](surrogate, box[:, : surrogate.schema.input_size].to("cpu"))


def _outside_range(surrogate: Surrogate, box: Interval) -> str:
    groups, known = surrogate.schema.input_groups, _range_of_runs(surrogate)
    found = [
        f"{name} takes {_span(surrogate, name, box)}, and the runs {_span(surrogate, name, known)}"
        for name in _culprits(surrogate, "outside_range", box)
        if not known[:, groups[name]].contains(box[:, groups[name]]).all()
    ]
    return f"{_some(found, '; ') or 'The box'}. Add runs out there, or narrow the box."


def _unfamiliar(surrogate: Surrogate, box: Interval) -> str:
    names, schema = _culprits(surrogate, "unfamiliar", box), surrogate.schema
    if fields := [name for name in names if schema.in_field[schema.input_groups[name]].any()]:
        if not surrogate.flags(Interval.point(box.centre).to(surrogate.device))["unfamiliar"]:
            return (
                f"The box holds rougher shapes of {_some(fields)} than any run, and their effect "
                "does not fade as they get rougher. Add rough runs, or give it a basis."
            )
        return f"No run had such a shape of {_some(fields)}. Add such runs, or give it a basis."
    where = _some(f"{name} {_span(surrogate, name, box)}" for name in names)
    return " ".join(
        [f"No run came near {where}. Add runs there.", *on_ties(surrogate.provenance.ties)]
    )


def _poor_fit(surrogate: Surrogate, box: Interval) -> str:
    if poor := [
        fit.name for it in surrogate.modules() for fit in getattr(it, "fits", ()) if fit.poor
    ]:
        return (
            f"The runs do not pin down {_some(poor)}. Check that no input is missing and no run "
            "faulty, then add runs; `intervalprop suggest` picks them."
        )
    where = _some(
        f"{it} {_span(surrogate, it, box)}" for it in _culprits(surrogate, "poor_fit", box)
    )
    return f"The model missed runs near {where}. Check those runs, and add more there."


def _near_failure(surrogate: Surrogate, box: Interval) -> str:
    runs, remedy = surrogate.provenance.runs, "Find out why, and add a run there that works."
    if runs is None or not len(runs.failed):
        return f"A run failed at such {_some(_culprits(surrogate, 'near_failure', box))}. {remedy}"
    apart = (runs.failed - runs.failed.clamp(box.lower, box.upper)) / _range_of_runs(
        surrogate
    ).width
    run = Interval.point(runs.failed[apart.nan_to_num(0, 0, 0).norm(dim=1).argmin(), None])
    where = _some(f"{it} = {_span(surrogate, it, run)}" for it in surrogate.schema.input_groups)
    return f"The run at {where} failed. {remedy}"


def _of_width(sign: int, remedy: str) -> Callable[[Surrogate, Interval], str]:
    def explained(surrogate: Surrogate, box: Interval) -> str:
        domain = getattr(surrogate, "student", surrogate).domain
        usual = (domain.widest if sign > 0 else domain.narrowest).cpu()
        at = int((sign * (box.width[0] - usual) / domain.widest.cpu()).nan_to_num(0).argmax())
        width, limit = (digits.number(float(it[at])) for it in (box.width[0], usual))
        name, most = surrogate.schema.input_labels[at], "most" if sign > 0 else "least"
        return f"{name} has the width {width}, and in training at {most} {limit}. {remedy}"

    return explained


_CAUSES: dict[str, Callable[[Surrogate, Interval], str]] = {
    "outside_range": _outside_range,
    "too_wide": _of_width(1, "Split the box, or train on wider ones."),
    "too_narrow": _of_width(-1, "Use a model of single runs."),
    "unfamiliar": _unfamiliar,
    "crossed": lambda *_: "Fit the model again, or check where a formula has no value.",
    "poor_fit": _poor_fit,
    "near_failure": _near_failure,
    INCONSISTENT: lambda *_: "Check the conditions and the ranges. The bounds are the whole box's.",
    STALE: lambda *_: "Run the same `intervalprop study` again, which takes those runs in.",
}


def _culprits(surrogate: Surrogate, flag: str, box: Interval) -> list[str]:
    """The inputs that raise the flag alone; or else those without which it goes; or else all."""
    groups, usual = surrogate.schema.input_groups, _usual_run(surrogate)
    own = torch.zeros(len(groups), len(usual), dtype=torch.bool)
    for row, at in enumerate(groups.values()):
        own[row, at] = True

    def raised(kept: Tensor) -> Tensor:
        boxes = box.map(lambda end: end.where(kept, usual)).to(surrogate.device)
        return surrogate.flags(boxes).get(flag, kept[:, 0] & False).cpu()

    found = next((it for it in (raised(own), ~raised(~own)) if it.any()), own.any(1))
    return [name for name, is_one in zip(groups, found.tolist(), strict=True) if is_one]


def _usual_run(surrogate: Surrogate) -> Tensor:
    known, runs = _range_of_runs(surrogate), surrogate.provenance.runs
    if runs is None:
        return known.centre[0].where(~surrogate.schema.discrete, known.centre[0].floor())
    return runs.x[
        ((runs.x - runs.x.median(0).values) / known.width).nan_to_num().norm(dim=1).argmin()
    ]


def _range_of_runs(surrogate: Surrogate) -> Interval:
    return Interval(surrogate.domain.low, surrogate.domain.high)[None].to("cpu")


def _span(surrogate: Surrogate, name: str, box: Interval) -> str:
    own = box[0, surrogate.schema.input_groups[name]]
    values = surrogate.schema.categories.get(name)
    return digits.input_range(float(own.lower.min()), float(own.upper.max()), values)


def _some(parts: Iterable[str], between: str = ", ") -> str:
    parts = list(parts)
    rest = len(parts) - _MOST_NAMED
    return between.join(parts[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)
