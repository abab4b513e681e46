"""The base of all DataModules: subsets, augmentation and batching."""

import dataclasses
import os
import warnings
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule

from intervalprop.data.augmentation import Augmentation
from intervalprop.data.cache import cached
from intervalprop.data.samples import OrderedBatches, ShuffledBatches, Splits
from intervalprop.errors import BoundsWarning, InputError, require_count
from intervalprop.problems.problem import source_file
from intervalprop.questions.schema import Schema
from intervalprop.runs.samples import Samples
from intervalprop.spec import describe


class DataModule(LightningDataModule, ABC):
    """Serves whole functions in physical units.

    Args:
        n_train: The number of training boxes or, in the pointwise setting, runs; by default all.
        augmentation: Makes boxes from the training points, for a method that needs boxes.
        n_points: The number of runs that enter a grid or k-means augmentation; by default all.
        batch_size: Samples in a step, over all processes together.
        steps_per_epoch: An epoch is this many steps, however many samples there are.
        seed: Seeds subsets, augmentation and batch order; by default `seed_everything`'s, or 0.
    """

    def __init__(
        self,
        n_train: int | None = None,
        augmentation: Augmentation | None = None,
        n_points: int | None = None,
        batch_size: int = 128,
        steps_per_epoch: int = 50,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        counts = {
            "n_train": n_train,
            "n_points": n_points,
            "batch_size": batch_size,
            "steps_per_epoch": steps_per_epoch,
        }
        for name, count in counts.items():
            if count is not None:
                require_count(f"data.{name}", count)
        require_count("data.seed", seed or 0, least=0)
        if n_points and (augmentation is None or augmentation.setting == "pointwise"):
            raise InputError("data.n_points is for grid or k-means augmentation. Use data.n_train.")
        self.n_train, self.augmentation, self.n_points = n_train, augmentation, n_points
        self.batch_size, self.steps_per_epoch = batch_size, steps_per_epoch
        self.seed = int(os.environ.get("PL_GLOBAL_SEED", 0)) if seed is None else seed
        self.cache_dir = Path("mlruns/cache")
        # Whether a checkpoint that the data come from may import classes from outside the package.
        self.trust = False
        self._trained: Schema | None = None
        self._served: dict[bool, Splits] = {}

    @property
    @abstractmethod
    def label(self) -> str:
        """What the data is called in MLflow."""

    @abstractmethod
    def load(self) -> Splits:
        """Generate or read the data."""

    @cached_property
    def splits(self) -> Splits:
        return self.load()

    @property
    def setting(self) -> str:
        if self.augmentation:
            return self.augmentation.setting
        return "pointwise" if self.splits.train.exact else "ideal"

    def fingerprint(self) -> dict[str, Any]:
        """Plain data by which `matches` recognises the same training data."""
        return {"digests": [self.splits.train.digest(), self.splits.val.digest()]}

    def matches(self, fingerprint: dict[str, Any]) -> bool:
        return fingerprint == self.fingerprint()

    def read_for(self, schema: Schema) -> None:
        """Say, before loading, that the data are to score a trained model with this schema."""
        self._trained = schema

    def hold_out_all(self) -> bool:
        """Score every sample, and say whether that is so: generated data keep their splits."""
        return False

    def serve(self, pointwise: bool) -> Splits:
        """The data for a method that trains on points, or on boxes."""
        if pointwise not in self._served:
            self._served[pointwise] = self._select(pointwise)
        return self._served[pointwise]

    def counted(self, pointwise: bool) -> int:
        """The `n_train` in effect."""
        if self.setting == "pointwise":
            return self.n_train or len(self.splits.train)
        return len(self.serve(pointwise).train)

    def train_dataloader(self) -> ShuffledBatches:
        trainer = self.trainer
        return ShuffledBatches(
            self._current.train,
            self.batch_size,
            self.steps_per_epoch,
            self.seed,
            epoch=lambda: trainer.current_epoch if trainer else 0,
            rank=trainer.global_rank if trainer else 0,
            processes=trainer.world_size if trainer else 1,
        )

    def val_dataloader(self) -> OrderedBatches:
        if self.trainer and self.trainer.state.fn == "validate":
            return OrderedBatches(self.splits.true_val)
        return OrderedBatches(self._current.val)

    def test_dataloader(self) -> OrderedBatches:
        return OrderedBatches(self.splits.test)

    def predict_dataloader(self) -> OrderedBatches:
        return self.test_dataloader()

    @property
    def _current(self) -> Splits:
        method = self.trainer and self.trainer.lightning_module
        return self.serve(getattr(method, "pointwise", self.setting == "pointwise"))

    def _select(self, pointwise: bool) -> Splits:
        splits, rng = self.splits, np.random.default_rng(self.seed)
        if self.augmentation is None:
            if splits.train.exact and not pointwise:
                raise InputError(
                    "This method trains on boxes, but the data are single runs. Use the Search "
                    "method, or give data.augmentation."
                )
            train, _ = _draw(splits.train, self.n_train, "n_train", rng)
            return dataclasses.replace(splits, train=train)
        if not splits.train.exact:
            raise InputError("An augmentation needs single runs, but the data are intervals.")
        option = "n_train" if self.setting == "pointwise" else "n_points"
        points, _ = _draw(splits.train, getattr(self, option), option, rng)
        if pointwise:
            warnings.warn(
                f"This method trains on the {len(points)} runs themselves, so the augmentation and "
                "its number of boxes have no effect.",
                BoundsWarning,
                stacklevel=1,
            )
            return dataclasses.replace(splits, train=points)
        # Boxes that are not drawn serve for validation, so that no true interval selects a model.
        boxes = self._augment(self.augmentation, points)
        count = len(boxes) - max(1, min(200, len(boxes) // 10))
        if option == "n_points":
            count = self.n_train or count
        train, rest = _draw(boxes, count, "n_train", rng, spare=1)
        return dataclasses.replace(splits, train=train, val=rest[:200], runs=points.x)

    def _augment(self, augmentation: Augmentation, points: Samples) -> Samples:
        def generate() -> list[np.ndarray]:
            # Finding the result in the cache must leave the same random state as generating it.
            with torch.random.fork_rng(devices=[]):
                rng = np.random.default_rng([self.seed, 1])
                return augmentation(points, self.splits.schema, rng).arrays()

        key = [
            describe([augmentation, self.splits.schema.coordinates.numpy(), self.seed]),
            source_file(augmentation),
            points.digest(),
        ]
        return Samples.from_arrays(*cached(self.cache_dir, "boxes", key, generate))


def _draw(
    samples: Samples, count: int | None, option: str, rng: np.random.Generator, spare: int = 0
) -> tuple[Samples, Samples]:
    """A random subset of `count` samples, and the rest."""
    if count is None:
        return samples, samples[:0]
    if count > len(samples) - spare:
        raise InputError(
            f"data.{option} is {count}, but only {len(samples) - spare} samples are available."
        )
    order = torch.from_numpy(rng.permutation(len(samples)))
    return samples[order[:count]], samples[order[count:]]
