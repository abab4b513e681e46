"""A search without gradients, which copes with whole numbers and with barred regions."""

from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.studies.space import Rows, Space

Scores = Float[Tensor, " runs"]
_SPREAD, _ELITE, _BROOD, _ROUNDS = 768, 12, 16, 6


class Breeder:
    def __init__(self, space: Space, allowed: Callable[[Rows], Tensor], seed: int) -> None:
        self.space, self.allowed = space, allowed
        self.random = torch.Generator().manual_seed(seed)

    def best(self, score: Callable[[Rows], Scores], at: Rows, near: Rows) -> tuple[Rows, float]:
        """One run and its score, or none. It starts `at` points, `near` others, and all over."""
        x, scores = at[:0], at.new_zeros(0)
        fresh = torch.cat([at, self._mutated(near), self._spread()])
        for _ in range(_ROUNDS):
            if len(fresh := fresh[self.allowed(fresh)]):
                x, scores = torch.cat([x, fresh]), torch.cat([scores, score(fresh)])
            if not len(x):
                return x, -torch.inf
            fresh = self._mutated(x[scores.argsort(descending=True)[:_ELITE]].repeat(_BROOD, 1))
        return x[scores.argmax()][None], float(scores.max())

    def _spread(self) -> Rows:
        """Many lie on faces and corners, as extremes often do."""
        reach = 1 + 4 * self._uniform(_SPREAD, 1) ** 3
        return self.space.at(0.5 + reach * (self._uniform(_SPREAD, len(self.space.low)) - 0.5))

    def _mutated(self, x: Rows) -> Rows:
        """Some inputs of each are moved, by steps of every size."""
        steps = torch.randn(x.shape, generator=self.random, dtype=x.dtype)
        steps *= 10 ** (0.3 - 2.8 * self._uniform(len(x), 1))
        chance = self._uniform(*x.shape)
        moved = (chance < self._uniform(len(x), 1)) | (chance == chance.amin(1, keepdim=True))
        return self.space.at(self.space.shares(x) + steps * moved)

    def _uniform(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.random, dtype=torch.float64)
