"""The choice of a model for each output."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor
from tqdm import tqdm

from intervalprop.backbones.grid import Grid
from intervalprop.emulation.assessment import Assessed, Validation, assess
from intervalprop.emulation.candidate import Candidate, FitProblem, Task, Trial
from intervalprop.emulation.channel import Channel
from intervalprop.emulation.convolution import Convolution
from intervalprop.emulation.directions import Directions
from intervalprop.emulation.emulator import Emulator, Parts
from intervalprop.emulation.encoding import Encoding, Inputs, encode, loggable, varying
from intervalprop.emulation.folds import EVERY_RUN, Rows, first_of_each, folds, labels_of, thinned
from intervalprop.emulation.greatest import Greatest
from intervalprop.emulation.indirect import through_field
from intervalprop.emulation.kriging import Kriging
from intervalprop.emulation.linear import Linear
from intervalprop.emulation.monotone import with_fields_judged
from intervalprop.emulation.network import Network
from intervalprop.emulation.reduction import Results, links, reduce
from intervalprop.emulation.registration import aligned
from intervalprop.emulation.screening import Screening
from intervalprop.emulation.sharing import Outputs, Shared, groups, shared
from intervalprop.emulation.support import support
from intervalprop.emulation.tuning import KRIGING, SEARCH
from intervalprop.errors import InputError
from intervalprop.files.results.result import Behind
from intervalprop.interval import Interval
from intervalprop.model.calibration import CAUTION, require_caution
from intervalprop.model.flags import Domain
from intervalprop.questions.schema import Schema
from intervalprop.runs.provenance import KeptRuns, Provenance
from intervalprop.runs.reading import RunSet

CANDIDATES: tuple[Candidate, ...] = (Linear(), Kriging(), Network())
# Each is for one kind of hard output, and builds on what kriging found. They follow it wherever all
# the usual kinds compete, and not where the user has narrowed the choice.
_SPECIALISTS = (Screening(), Directions(), Greatest(), Convolution())
FEWEST_RUNS = 3


@torch.inference_mode(False)
@torch.no_grad()
def emulate(
    schema: Schema,
    x: Inputs,
    y: Float[Tensor, "runs values"],
    failed: Inputs | None = None,
    candidates: Sequence[Candidate] = CANDIDATES,
    caution: float = CAUTION,
    seed: int = 0,
    previous: Emulator | None = None,
    domain: Interval | None = None,
    provenance: Provenance = Provenance(),
    names: Sequence[Any] = (),
    behind: Mapping[int, Behind] | None = None,
) -> Emulator:
    """Fit each output with the candidate that best predicts runs it has not seen.

    Args:
        schema: The names and shapes of the inputs and outputs.
        x: The inputs of the runs.
        y: Their results.
        failed: The inputs of runs that gave no result.
        candidates: The kinds of model to choose among, cheapest first.
        caution: The allowance, in standard deviations of the model's error.
        seed: For anything drawn at random.
        previous: A model of fewer runs, to start from.
        domain: The region of interest, if it is known. Nothing in it is flagged as a gap.
        provenance: How the runs were read, which the model keeps.
        names: Where the user finds each run.
        behind: By channel, the fields of which some outputs are the peaks.
    """
    x, y = (it.to("cpu", torch.float64) for it in (x, y))
    require_caution(caution)
    _check(x, y, candidates)
    candidates, emulator = _with_specialists(candidates), Emulator()
    emulator.schema, emulator.domain = schema, Domain(schema.input_size)
    emulator.domain.fit(Interval.point(x), Interval.point(x))
    failed = x[:0] if failed is None else failed.to(x)
    kept = KeptRuns.of(x, y.unflatten(1, (-1, len(schema.channels))), names, failed)
    emulator.provenance = replace(provenance, runs=kept)
    runs, labels = len(x), labels_of(x)
    used = _without_repeats(y, labels)
    x, y = x[used], y if len(used) == runs else y[used]
    if (distinct := int(labels.max()) + 1) < FEWEST_RUNS or not varying(x).any():
        raise InputError(
            f"A model needs at least {FEWEST_RUNS} runs with different inputs, but there are "
            f"{distinct}. About ten for each input is a good start."
        )

    inputs = _Inputs(schema, x, seed)
    if len(x) > EVERY_RUN >= 2 * inputs.folds.distinct:
        rows = thinned(inputs.features)
        x, y, used, inputs = x[rows], y[rows], used[rows], _Inputs(schema, x[rows], seed)

    grid = Grid.of(schema.inputs.values(), schema.coordinates)

    def fitted(name: str, part: str, own: Results) -> Assessed:
        key = f"{name}/{part}" if part else name
        problem = inputs.problem(own, previous and previous.starts.get(key))
        trial = _choose(problem if part else replace(problem, grid=grid), candidates)
        emulator.starts[key] = trial.start
        found = assess(name, trial, own, caution)
        if part or not isinstance(channel := found.response, Channel):
            return found
        channel = with_fields_judged(channel, schema, x, trial.squared.nanmean(0))
        return found._replace(response=channel)

    outputs, behind = Outputs(len(schema.channels)), behind or {}
    for columns in _sharing(schema, y, inputs.features, behind):
        own = [schema.channels[it] for it in columns]
        outputs.add(
            columns, shared(own, y[:, columns], functools.partial(fitted, own[0], "shared"))
        )
    for index in tqdm(outputs.left, "Fitting", unit="output", delay=5, leave=False):
        results = y[:, index :: len(schema.channels)]
        fit = functools.partial(fitted, schema.channels[index])
        best = aligned(fit("", results), results, schema.coordinates, inputs.features, fit)
        if field := behind.get(index):
            field = replace(field, values=field.values[used.numpy()])
            best = through_field(best, results, field, inputs.features, fit)
        outputs.add([index], Shared(best, [best.fit], best.plotted[None], [best.response.size]))

    found, (fits, plotted, spreads) = outputs.models, zip(*outputs.each, strict=True)
    outliers = torch.cat([it.outliers for it in found]).unique()
    emulator.surprises = x[torch.cat([it.surprises for it in found]).unique()]
    domain = domain and domain.map(lambda end: end.flatten().to(x))
    samples = min(it.shape[1] for it in plotted)
    emulator.content = Parts(
        channels=[it.response for it in found],
        support=support(schema, x, failed, outliers, domain, bool(provenance.ties)),
        hints=_hints(x, y, len(fits)),
        spread=x.new_tensor([it or 1.0 for it in spreads]),
        fits=list(fits),
        validation=Validation(*torch.stack([it[:, :samples] for it in plotted], dim=2)),
        runs=runs,
        caution=float(caution),
        outputs=outputs.columns,
    )
    return emulator


def emulate_runs(
    runs: RunSet,
    candidates: Sequence[Candidate] = CANDIDATES,
    caution: float = CAUTION,
    seed: int = 0,
) -> Emulator:
    """`emulate`, with all that reading the runs found out."""
    x, y = runs.samples.x.lower, runs.samples.y.lower
    return emulate(
        runs.schema,
        x,
        y,
        runs.failed,
        candidates,
        caution,
        seed,
        provenance=runs.provenance,
        names=runs.rows,
        behind=runs.behind,
    )


def _sharing(schema: Schema, y: Tensor, u: Tensor, behind: Mapping[int, Behind]) -> list[list[int]]:
    """A peak has its own field behind it, and an input field is judged for each output."""
    if y.shape[1] > len(schema.channels) or schema.in_field.any():
        return []
    plain = [it for it in range(y.shape[1]) if it not in behind]
    return [[plain[at] for at in group.tolist()] for group in groups(y[:, plain], u)]


class _Inputs:
    """What the outputs share."""

    def __init__(self, schema: Schema, x: Inputs, seed: int) -> None:
        self.schema, self.x, self.seed = schema, x, seed
        self._encoded: dict[float, list[tuple[Encoding, Tensor]]] = {}
        continuous = x[:, ~schema.discrete & ~schema.in_field]
        self.features = self.encoded(KRIGING.cutoff)[0][1]
        self.folds = folds(self.features, continuous, seed)

    def encoded(self, cutoff: float) -> list[tuple[Encoding, Tensor]]:
        """Without logarithms, and with those of all positive inputs."""
        cutoff = cutoff if self.schema.in_field.any() else 0.0
        if cutoff not in self._encoded:
            positive = loggable(self.schema, self.x)
            masks = [torch.zeros_like(positive), positive][: 1 + bool(positive.any())]
            encodings = [encode(self.schema, self.x, mask, cutoff) for mask in masks]
            self._encoded[cutoff] = [(encoding, encoding(self.x)) for encoding in encodings]
        return self._encoded[cutoff]

    def problem(self, y: Results, start: object) -> FitProblem:
        reductions = [reduce(y, link) for link in links(y)]

        @functools.cache
        def tasks(cutoff: float) -> list[Task]:
            return [
                Task(*pair, it, self.folds)
                for it in reductions
                for pair in self.encoded(cutoff)[: None if it.link.with_logged_inputs else 1]
            ]

        return FitProblem(tasks, self.seed, start)


def _with_specialists(candidates: Sequence[Candidate]) -> Sequence[Candidate]:
    kinds = [type(it) for it in candidates]
    if not all(type(it) in kinds for it in CANDIDATES):
        return candidates
    after = kinds.index(Kriging) + 1
    return [*candidates[:after], *_SPECIALISTS, *candidates[after:]]


def _choose(problem: FitProblem, candidates: Sequence[Candidate]) -> Trial:
    best = None
    for candidate in candidates:
        trial = candidate.attempt(problem, best)
        if trial and (best is None or candidate.beats(trial, best)):
            best = trial
    return best or Linear().attempt(problem, None)


def _check(x: Tensor, y: Tensor, candidates: Sequence[Candidate]) -> None:
    if not candidates or not all(isinstance(it, Candidate) for it in candidates):
        raise InputError(
            "candidates must list at least one Candidate, such as Linear() or Kriging()."
        )
    if not len(x) or len(x) != len(y) or not (x.sum() + y.sum()).isfinite():
        raise InputError("There must be runs, each with finite inputs and finite results.")


def _without_repeats(y: Tensor, labels: Rows) -> Rows:
    """A run that gave the same result again adds nothing."""
    rows = torch.arange(len(y))
    if labels.max() + 1 == len(y):
        return rows
    first = first_of_each(labels)[labels]
    return rows[(first == rows) | (y[first] != y).any(1)]


def _hints(x: Inputs, y: Tensor, channels: int) -> Inputs:
    """The runs with the least and the greatest value of each channel."""
    by_channel = y.unflatten(1, (-1, channels))
    rows = torch.cat([by_channel.amin(1).argmin(0), by_channel.amax(1).argmax(0)])
    return x[rows.unique()[: SEARCH.hints]]
