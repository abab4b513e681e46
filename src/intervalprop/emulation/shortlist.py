"""The covariances that explain a group of targets best, and their weights."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch

from intervalprop.backbones.regressors import Process
from intervalprop.emulation.evidence import Optimum, Points, Results, Settings, maximise
from intervalprop.emulation.families import Family, Products, Radials
from intervalprop.emulation.measuring import slopes

_PLAIN, _SMOOTH = Radials(2.5), Radials(np.inf, warped=True)
# The roughest comes last.
_OTHERS = (
    Radials(1.5),
    Radials(2.5, warped=True, scaled=True),
    Radials(np.inf, warped=True, scaled=True),
    Products(np.inf, warped=True),
    Radials(2.5, ridged=True),
    Products(np.inf, ridged=True),
    Products(2.5, warped=True, ridged=True),
    Products(1.5, ridged=True),
)
# The evidence is too sure of itself, as every family is wrong. Weights take it to this root.
_TEMPERATURE = 10.0
_LEAST_WEIGHT = 0.04


@dataclass(frozen=True, eq=False)
class Shortlist:
    """The runs are in random order, so that the first of them are a fair sample."""

    u: Points
    y: Results
    noise: float

    # Families are compared on some runs. If there are many, the best are refined on more.
    COMPARED: ClassVar[int] = 200
    MANY: ClassVar[int] = 250

    @property
    def coarse(self) -> bool:
        """A few levels of each input fit many shapes exactly, and say nothing of which is right."""
        return all(len(np.unique(column)) <= 4 for column in self.u.T)

    def scouted(self, start: Settings | None = None) -> list[Optimum]:
        """Two quick fits, which tell whether this way to pose the problem is promising."""
        plain = self._fit(_PLAIN, start or Settings.initial(self.u), 25)
        return [plain] if self.coarse else [plain, self._fit(_SMOOTH, plain.settings, 40)]

    def explored(self, scouts: list[Optimum]) -> list[Optimum]:
        plain, smooth = scouts[0], scouts[-1]
        if self.coarse:
            return [plain, *(self._fit(Radials(it), plain.settings, 30) for it in (1.5, np.inf))]
        ridged, found = self._with_ridge(plain), list(scouts)
        for family in _OTHERS:
            start = (smooth if family.smoothness == np.inf else plain).settings
            found.append(self._fit(family, ridged if family.ridged else start, 50))
        return found

    def updated(self, earlier: list[Optimum], steps: int) -> list[Optimum]:
        return [self._fit(it.family, it.settings, steps) for it in earlier]

    def refined(self, optima: list[Optimum], thorough: bool) -> list[Optimum]:
        """The two best, and the roughest: fine structure shows only in many runs."""
        if len(self.u) <= self.MANY:
            return optima
        kept = sorted(optima[:-1], key=cost)[:2] + optima[-1:]
        steps, runs = (35, 700) if thorough else (12, 500)
        return [self._fit(it.family, it.settings, steps, runs) for it in kept]

    def _fit(self, family: Family, start: Settings, steps: int, runs: int = COMPARED) -> Optimum:
        return maximise(family, start, self.u[:runs], self.y[:runs], steps, self.noise)

    def _with_ridge(self, plain: Optimum) -> Settings:
        """Along the direction in which the slope of the plain fit changes most."""
        u, y = (torch.from_numpy(it[: self.COMPARED]) for it in (self.u, self.y[:, :1]))
        process = Process(plain.settings.covariance(plain.family), y.new_ones(1), u, y)
        direction = np.linalg.eigh(np.atleast_2d(np.cov(slopes(process, u).numpy().T)))[1][:, -1]
        rates = plain.settings.rates
        return plain.settings._replace(
            rates=rates - 0.7, ridge=1.5 * np.exp(rates.max()) * direction
        )


def weighted(optima: list[Optimum], most: int) -> list[tuple[float, Optimum]]:
    optima = sorted(optima, key=cost)
    costs = np.array([cost(it) for it in optima[:most]])
    weights = np.exp((costs[0] - costs) / _TEMPERATURE)
    weights = weights[weights > _LEAST_WEIGHT * weights.sum()]
    return list(zip((weights / weights.sum()).tolist(), optima, strict=False))


def cost(optimum: Optimum) -> float:
    """With a price on each parameter that was tuned rather than integrated out."""
    settings = optimum.settings
    return (
        optimum.cost
        + 0.3 * (len(settings.logits) + len(settings.warp) + len(settings.gains))
        + len(settings.ridge)
    )
