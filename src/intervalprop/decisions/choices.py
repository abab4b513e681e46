"""From points of the unit cube to designs, and from designs to their boxes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from intervalprop.decisions.brief import Brief, widens
from intervalprop.decisions.given import Conditioned
from intervalprop.interval import Interval
from intervalprop.questions.inputs import Category, Input, Integers


@dataclass(frozen=True)
class Designs:
    """`nominal` is `[designs, inputs]`, and `factor`, `[designs, 1]`, scales the tolerances."""

    nominal: np.ndarray
    factor: np.ndarray

    def __len__(self) -> int:
        return len(self.nominal)

    def __getitem__(self, index: int) -> "Designs":
        return Designs(self.nominal[index, None], self.factor[index, None])


@dataclass(frozen=True)
class _Column:
    """One value of a box: a nominal from `low` to `high`, plus or minus a tolerance.

    Attributes:
        options: If the nominal is chosen among a few values, those.
        cases: For a category that is not known, the values that must all pass.
        given: The ends of a range that is not ours to choose or widen.
    """

    low: float
    high: float
    options: Sequence[float] = ()
    cases: Sequence[float] = ()
    given: tuple[float, float] | None = None

    @classmethod
    def of(cls, entry: Input) -> "_Column":
        values, (low, high) = entry.values, entry.values.ends
        few = sorted(map(float, values.values)) if isinstance(values, Category) else []
        if entry.chosen:
            whole = range(int(low), int(high) + 1) if isinstance(values, Integers) else ()
            return cls(low, high, options=few or whole)
        if entry.has_tolerance:
            return cls(low, high)
        centre = (low + high) / 2
        return cls(low, low, cases=few) if few else cls(centre, centre, given=(low, high))


class Choices:
    """The cube has an axis for each free nominal value, and one for the factor if it is free.

    Where it can, it covers only designs whose boxes stay within the range of the runs.
    """

    def __init__(self, brief: Brief) -> None:
        self._space = brief.space
        self._inputs = inputs = list(map(_Column.of, brief.inputs))
        self._low, self._high = np.array([(it.low, it.high) for it in inputs], dtype=float).T
        self._absolute, self._relative = np.array(
            [(it.absolute, it.relative) for it in brief.inputs]
        ).T
        self._widens = np.array(list(map(widens, brief.inputs)))
        supported = brief.space.supported()
        self._supported = supported.lower.numpy(), supported.upper.numpy()
        self.free = [index for index, it in enumerate(inputs) if it.high > it.low]
        self.widening = brief.objective is not None and brief.objective.is_tolerance
        self.smooth = np.array(
            [not inputs[index].options for index in self.free] + [True] * self.widening, dtype=bool
        )
        self._unknown = [index for index, it in enumerate(inputs) if it.cases]
        cases = itertools.product(*(inputs[index].cases for index in self._unknown))
        self.cases = np.array(list(cases))
        self.widest = self._widest_factor() if self.widening else 1.0

    def at(self, z: np.ndarray) -> Designs:
        factor = self.widest * z[:, -1:] if self.widening else np.ones((len(z), 1))
        least, most = (end.clip(self._low, self._high) for end in self._room(factor))
        nominal = np.tile(self._low.astype(float), (len(z), 1))
        for share, index in zip(z.T, self.free, strict=False):
            if options := self._inputs[index].options:
                place = (share * len(options)).astype(int).clip(max=len(options) - 1)
                nominal[:, index] = np.array(options)[place]
            else:
                nominal[:, index] = least[:, index] + share * (most - least)[:, index]
        return Designs(self._tied(nominal, least, most), factor)

    def _tied(self, nominal: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """The nearest nominal values that can meet what is given, if there are any."""
        smooth = [index for index in self.free if not self._inputs[index].options]
        if not smooth or not isinstance(self._space, Conditioned):
            return nominal
        lower, upper = nominal.copy(), nominal.copy()
        lower[:, smooth], upper[:, smooth] = least[:, smooth], np.maximum(least, most)[:, smooth]
        for index, it in enumerate(self._inputs):
            lower[:, index], upper[:, index] = it.given or (lower[:, index], upper[:, index])
        room = Interval(torch.from_numpy(lower), torch.from_numpy(upper))
        nominal[:, smooth] = self._space.within(torch.from_numpy(nominal), room)[0].numpy()[
            :, smooth
        ]
        return nominal

    def tolerance(self, designs: Designs) -> np.ndarray:
        factor = np.where(self._widens, designs.factor, 1.0)
        return factor * (self._absolute + self._relative * np.abs(designs.nominal))

    def boxes(self, designs: Designs) -> Interval:
        """`[designs * cases, inputs]`: a box for each combination of unknown categories."""
        tolerance, ends = self.tolerance(designs), []
        for side, end in enumerate((designs.nominal - tolerance, designs.nominal + tolerance)):
            for index, it in enumerate(self._inputs):
                if it.given:
                    end[:, index] = it.given[side]
            end = end[:, None].repeat(len(self.cases), axis=1)
            end[:, :, self._unknown] = self.cases
            ends.append(torch.from_numpy(end).flatten(0, 1))
        return Interval(*ends)

    def rounded(self, design: Designs, digits: int) -> Designs:
        """Designs of few digits around this one, as a drawing would give them."""
        span = np.maximum(self._high - self._low, 1e-300).clip(max=np.abs(design.nominal[0]))
        smooth = [index for index in self.free if not self._inputs[index].options and span[index]]
        steps = np.random.default_rng(0).integers(-1, 3, (64, len(smooth)))
        nominal = design.nominal.repeat(len(steps), axis=0)
        for index, step in zip(smooth, steps.T, strict=True):
            nominal[:, index] = _on_grid(design.nominal[0, index], span[index], digits, step)
        factor = design.factor.repeat(len(steps), axis=0)
        if self.widening and (value := design.factor[0, 0]):
            factor[:, 0] = _on_grid(value, value, digits, -(np.arange(len(steps)) % 3))
        return Designs(nominal.clip(self._low, self._high), factor)

    def held_back(self, design: Designs) -> list[int]:
        """The inputs that the end of the runs' range keeps from moving or widening further."""
        (low, high), box = self._supported, self.boxes(design)[0]
        near, nominal = 1e-3 * np.nan_to_num(high - low, posinf=0), design.nominal[0]
        grows = self._widens & self.widening
        below = (box.lower.numpy() - low < near) & (grows | (nominal - self._low > near))
        above = (high - box.upper.numpy() < near) & (grows | (self._high - nominal > near))
        return np.flatnonzero(below | above).tolist()

    def _room(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest nominal values whose tolerances the runs still cover."""
        factor = np.where(self._widens, factor, 1.0)
        absolute, relative = factor * self._absolute, (factor * self._relative).clip(max=1 - 1e-9)
        low, high = self._supported[0] + absolute, self._supported[1] - absolute
        return low / (1 - np.sign(low) * relative), high / (1 + np.sign(high) * relative)

    def _widest_factor(self) -> float:
        factors = np.geomspace(1e-9, 1e9, 100)
        for _ in range(5):
            least, most = self._room(factors[:, None])
            fits = np.maximum(least, self._low) <= np.minimum(most, self._high)
            last = int(fits[:, self._widens].all(1).sum()) - 1
            if last in (-1, len(factors) - 1):
                return 1.0 if last < 0 else float(factors[last])
            factors = np.linspace(factors[last], factors[last + 1], 100)
        return float(factors[0])


def _on_grid(value: float, size: float, digits: int, steps: np.ndarray) -> np.ndarray:
    power = int(np.floor(np.log10(size))) + 1 - digits
    counts = np.floor(value / 10.0**power) + steps
    return np.array([float(f"{count:.0f}e{power}") for count in counts])
