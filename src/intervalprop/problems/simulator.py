"""A user's own Python function as a problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from tqdm import tqdm

from intervalprop.errors import InputError
from intervalprop.problems.problem import Array, Problem, source_file


@dataclass(frozen=True, kw_only=True)
class Simulator(Problem):
    """Runs `function(**inputs)` on a Latin hypercube over `ranges`.

    Args:
        function: Takes each input by name. Returns one value for each output or, for a field,
            an array `[points]` or `[points, outputs]`.
        ranges: The lowest and highest value of each input.
        outputs: The names of the outputs.
        points: For a field, the coordinates of each point.
    """

    function: Callable
    ranges: dict[str, tuple[float, float]]
    outputs: list[str]
    points: list[list[float]] | None = None

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", "simulator")

    def variables(self) -> tuple[dict[str, tuple[int, ...]], list[str]]:
        return dict.fromkeys(self.ranges, ()), self.outputs

    def coordinates(self) -> Array | None:
        return None if self.points is None else np.array(self.points, dtype=float)

    def sample_points(self, rng: Generator, count: int) -> Array:
        from scipy.stats import qmc

        low, high = np.transpose(list(self.ranges.values()))
        return low + (high - low) * qmc.LatinHypercube(len(low), seed=rng).random(count)

    def solve(self, x: Array) -> Array:
        rows = tqdm(x.tolist(), desc=self.name, unit="run", delay=2)
        return np.stack([self._run(dict(zip(self.ranges, row, strict=True))) for row in rows])

    def source(self) -> str:
        return super().source() + source_file(self.function)

    def _run(self, inputs: dict[str, float]) -> Array:
        y = np.asarray(self.function(**inputs), dtype=float)
        points, channels = 1 if self.points is None else len(self.points), len(self.outputs)
        if y.squeeze().shape != tuple(size for size in (points, channels) if size > 1):
            raise InputError(
                f"{self.name} returned shape {list(y.shape)}, but `points` and `outputs` call for "
                f"[{points}, {channels}]."
            )
        if not np.isfinite(y).all():
            raise InputError(f"{self.name} returned NaN or infinity at {inputs}; narrow `ranges`.")
        return y.ravel()
