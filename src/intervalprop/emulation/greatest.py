"""An output that is the greatest or the least of several smooth parts, as a peak stress is."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from intervalprop.emulation.bayes import (
    Jacobian,
    Parameters,
    Parametric,
    Posterior,
    Prior,
    Values,
    checked,
    descended,
    regressed,
)
from intervalprop.emulation.candidate import Candidate, FitProblem, Task, Trial
from intervalprop.emulation.folds import Rows
from intervalprop.emulation.regressor import Features, Moments
from intervalprop.emulation.response import greatest
from intervalprop.emulation.tuning import KRIGING
from intervalprop.emulation.tuning_of_forms import FORMS, PARTS
from intervalprop.model.calibration import CAUTION

# Each term is the product of three features, of which the one numbered 0 is the constant 1.
Terms = Int[Tensor, "terms 3"]


@dataclass(frozen=True, eq=False)
class Envelope(Parametric):
    """A polynomial that all parts share, plus the greatest of their own; the least if `sign` is -1.

    The shared coefficients come first, and then each part's.
    """

    sign: int
    shared: Terms
    own: Terms

    def values(self, theta: Parameters, u: Features) -> Values:
        return self.sign * greatest(self._parts(theta, u)[0])

    def linearised(self, theta: Parameters, u: Features) -> tuple[Values, Jacobian]:
        parts, shared, own = self._parts(theta, u)
        top, which = parts.max(-1)
        active = torch.nn.functional.one_hot(which, parts.shape[-1])
        of_own = (active[..., None] * own[:, None]).flatten(-2)
        return self.sign * top, torch.cat([shared.expand(*top.shape, -1), of_own], dim=-1)

    def moments(self, theta: Parameters, whitening: Tensor, u: Features) -> tuple[Values, Values]:
        """A part that is not the greatest counts as far as it may be."""
        parts, shared, own = self._parts(theta, u)
        of_own = own @ whitening[len(self.shared) :].unflatten(0, (-1, len(self.own)))
        squares = (shared @ whitening[: len(self.shared)] + of_own).square().sum(2).T
        top = greatest(parts)
        reach = (squares + 1e-300).sqrt() - (top[:, None] - parts) / CAUTION
        return self.sign * top, reach.amax(1).square()

    def _parts(self, theta: Parameters, u: Features) -> tuple[Tensor, Tensor, Tensor]:
        """Each part times the sign, and the terms."""
        padded = torch.nn.functional.pad(u, (1, 0), value=1)
        shared, own = (
            padded[:, it[:, 0]] * padded[:, it[:, 1]] * padded[:, it[:, 2]]
            for it in (self.shared, self.own)
        )
        each = theta[..., len(self.shared) :].unflatten(-1, (-1, len(self.own)))
        parts = shared @ theta[..., : len(self.shared), None] + own @ each.mT
        return self.sign * parts, shared, own


class _Sketch(NamedTuple):
    """Plane parts on one shared curvature: few enough parameters to tell where the kinks lie."""

    error: float
    task: Task
    form: Envelope
    theta: Parameters

    @property
    def planes(self) -> Float[Tensor, "parts terms"]:
        return self.theta[len(self.form.shared) :].view(-1, len(self.form.own))


@dataclass(frozen=True)
class Greatest(Candidate):
    """For a single number of few inputs. Parts are added while that lessens the error."""

    def attempt(self, problem: FitProblem, rival: Trial | None) -> Trial | None:
        tasks = [it.sorted() for it in problem.tasks(KRIGING.cutoff) if it.plain or all(it.logs)]
        (runs, features), distinct = tasks[0].u.shape, tasks[0].folds.distinct
        most = min(PARTS.most, (distinct - features - FORMS.least_freedom) // (features + 1))
        suits = tasks[0].y.shape[1] == 1 and features <= PARTS.most_features and most > 1
        suits &= runs <= FORMS.most_runs and not tasks[0].folds.of_levels.any()
        if not suits or (rival and rival.relative < PARTS.least_error):
            return None
        random = torch.Generator().manual_seed(problem.seed)
        pairs = [_sketched(task, sign, 2, random) for task in tasks for sign in (1, -1)]
        sketches = [min(pairs, key=lambda it: it.error)]
        for parts in range(3, most + 1):
            last = sketches[-1]
            more = _sketched(last.task, last.form.sign, parts, random, last)
            if more.error > PARTS.gain_of_a_part * last.error:
                break
            sketches.append(more)
        hope = (
            PARTS.hope * min(rival.expected, PARTS.most_error * tasks[0].spread)
            if rival
            else torch.inf
        )
        found = {_trial(it): it for it in sketches[-2:] if it.error < hope}
        best = min(found, key=Trial.error, default=None)
        if best is None or (rival and not self.beats(best, rival)):
            return None
        return _with_doubt(best, found[best], rival)

    def beats(self, trial: Trial, rival: Trial) -> bool:
        """A search among so many forms finds a fair one by chance, so it must do far better."""
        close = trial.relative * trial.optimism < PARTS.most_error
        better = trial.fair_ratio(rival) < PARTS.gain
        return close and better and _undone_error(trial) < _undone_error(rival)


def _undone_error(trial: Trial) -> float:
    """With the link undone: a logarithm hides the errors at the greatest values."""
    task, reduction = trial.task, trial.task.reduction
    estimate, true = (
        reduction.link.undo(reduction.offset + reduction.size * it @ reduction.modes)
        for it in (trial.checks.mean, task.y[task.folds.rows])
    )
    return trial.optimism * float((estimate - true).square().nanmean().sqrt())


def _trial(sketch: _Sketch) -> Trial:
    kind = "greatest" if sketch.form.sign > 0 else "least"
    kind = f"the {kind} of {len(sketch.planes)} smooth parts"
    return checked(kind, _refined(sketch, sketch.task.u, sketch.task.y[:, 0]), sketch.task)


def _with_doubt(trial: Trial, sketch: _Sketch, rival: Trial | None) -> Trial:
    """The runs chose the terms, so the checks are made again without them. And since there are
    several parts, there may be one more, or a part may bend where it has no run."""
    task, u, y = trial.task, trial.task.u, trial.task.y[:, 0]

    def predict(kept: Rows, rows: Rows) -> Moments:
        theta = descended(
            sketch.form, sketch.theta[None], u[kept], y[kept], PARTS.steps, PARTS.ridge
        )
        return _refined(sketch._replace(theta=theta[0][0]), u[kept], y[kept]).moments(u[rows])

    *_, checks = task.folds.refitted(len(u), predict)
    refitted = dataclasses.replace(trial, checks=checks).ratio(trial)
    trial = dataclasses.replace(trial, optimism=max(refitted, 1) ** PARTS.refitted_share)
    doubt = (
        max(trial.expected, PARTS.of_rival * rival.expected if rival else 0) / task.reduction.size
    )
    fitted = trial.regressor
    assert isinstance(fitted, Posterior)
    return dataclasses.replace(
        trial,
        regressor=dataclasses.replace(fitted, noise=fitted.noise + doubt**2),
        checks=Moments(trial.checks.mean, trial.checks.variance + doubt**2),
    )


def _terms(features: int, degree: int, mixed: bool) -> Terms:
    """Up to that degree, in rising order. Only those of the second may be `mixed`."""
    terms = torch.combinations(torch.arange(features + 1), 3, with_replacement=True)
    degrees = terms.count_nonzero(1)
    pure = ((terms == 0) | (terms == terms[:, 2:])).all(1)
    return terms[(degrees <= degree) & (pure | (mixed & (degrees == 2)))]


def _sketched(
    task: Task, sign: int, parts: int, random: torch.Generator, fewer: _Sketch | None = None
) -> _Sketch:
    """From planes that are tilted at random, and from those of `fewer` parts with one more."""
    runs, features = task.u.shape
    form = Envelope(sign, _terms(features, 2, False)[1 + features :], _terms(features, 1, False))
    design = torch.nn.functional.pad(task.u, (1, 0), value=1)
    tilts = torch.randn(PARTS.starts, parts, features + 1, generator=random).to(design)
    tilts[..., 0] *= PARTS.lift
    planes = (torch.linalg.pinv(design) @ task.y)[:, 0] + tilts * PARTS.tilt / features**0.5
    if fewer:
        planes[::2, 1:] = fewer.planes
    starts = torch.nn.functional.pad(planes.flatten(1), (features, 0))
    theta, errors = descended(form, starts, task.u, task.y[:, 0], PARTS.steps, PARTS.ridge)
    freedom = runs - starts.shape[1]
    error = task.reduction.size * (float(errors.min()) * runs / freedom**2) ** 0.5
    return _Sketch(error, task, form, theta[errors.argmin()])


def _refined(sketch: _Sketch, u: Features, y: Values) -> Posterior:
    """With curved parts, of whose terms the evidence keeps few."""
    (parts, linear), features = sketch.planes.shape, sketch.task.u.shape[1]
    terms = _terms(features, 3, True)
    form, degrees = Envelope(sketch.form.sign, terms, terms), terms.count_nonzero(1)
    theta = sketch.theta.new_zeros(1 + parts, len(terms))
    theta[0, :linear] = sketch.planes.mean(0)
    theta[1:, :linear] = sketch.planes - theta[0, :linear]
    theta[0, (degrees == 2) & (terms[:, 1] == terms[:, 2])] = sketch.theta[:features]
    first = theta.new_tensor(PARTS.first_variances)[degrees].repeat(1 + parts)
    prior = Prior(torch.arange(len(first)), first, torch.ones_like(first))
    return regressed(form, theta.flatten(), prior, u, y)
