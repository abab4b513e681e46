"""Data from a user's own DataLoaders or LightningDataModule."""

import math
from collections.abc import Sized
from typing import Any

import torch
from lightning import LightningDataModule, Trainer
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor

from intervalprop.data.module import DataModule
from intervalprop.data.samples import Splits
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.questions.arrays import input_shapes, schema_of
from intervalprop.questions.schema import Schema
from intervalprop.runs.samples import Batch, Samples


class Loaders(DataModule):
    """Reads each loader once, for the scaling and the scores. Training draws from `train` itself.

    Args:
        train: Its batches are `(x, y)`, or `(x_lower, x_upper, y_lower, y_upper)`.
        val: The same, or None.
        test: The same, or None.
        owner: May name the data, by its attributes `inputs`, `outputs` and `coordinates`.
    """

    def __init__(self, train: Any, val: Any, test: Any, owner: object) -> None:
        if not isinstance(train, Sized):
            raise InputError("Give `fit` one DataLoader of known length, or a DataModule with one.")
        super().__init__(steps_per_epoch=len(train))
        self.train, self.val, self.test, self.owner = train, val, test, owner

    @classmethod
    def of_module(cls, module: LightningDataModule) -> "Loaders":
        module.prepare_data()
        loaders = []
        for stage, hooks in (("fit", ["train", "val"]), ("test", ["test"])):
            given = [is_overridden(f"{it}_dataloader", module) for it in hooks]
            if any(given):
                module.setup(stage)
            for hook, is_given in zip(hooks, given, strict=True):
                loaders.append(getattr(module, f"{hook}_dataloader")() if is_given else None)
        return cls(loaders[0], loaders[1], loaders[2], module)

    @classmethod
    def of_trainer(cls, trainer: Trainer) -> "Loaders":
        """Lightning shows its loaders only after `setup`, where the network has to be made."""
        loops = trainer.fit_loop, trainer.fit_loop.epoch_loop.val_loop
        train, val = (
            it._data_source.dataloader() if it._data_source.is_defined() else None for it in loops
        )
        owner = getattr(trainer, "datamodule", None) or getattr(train, "dataset", None)
        return cls(train, val, None, owner)

    @property
    def label(self) -> str:
        return type(self.owner).__name__.lower()

    def load(self) -> Splits:
        train, shapes = _read(self.train)
        val, test = (train[:0] if it is None else _read(it)[0] for it in (self.val, self.test))
        for name, held in (("validation", val), ("test", test)):
            if any(
                a.lower.shape[1] != b.lower.shape[1]
                for a, b in ((held.x, train.x), (held.y, train.y))
            ):
                raise InputError(f"The {name} data have other shapes than the training data.")
        return Splits(_schema(self.owner, *shapes), train, val, val, test)

    def train_dataloader(self) -> Any:
        return self.train


def as_batch(batch: Any) -> Batch:
    if isinstance(batch, Batch):
        return batch
    ends = [end.double().reshape(len(end), -1) for end in _ends(batch)]
    return Batch(Interval(*ends[:2]), Interval(*ends[2:]))


def inputs_of(batch: Any) -> Interval:
    """Of a batch to predict, which may be points alone, or an `Interval` alone."""
    parts = list(batch) if isinstance(batch, list | tuple) else [batch]
    if len(parts) == 2 and all(isinstance(it, Tensor) for it in parts):
        first, second = parts
        if first.shape == second.shape and (first <= second).all():
            raise InputError(
                "A pair of tensors is taken for (x, y), but these look like the ends of boxes. "
                "Give an Interval, (x_lower, x_upper, y_lower, y_upper), or points alone."
            )
    return as_batch(parts * 2 if len(parts) == 1 else batch).x


def are_single_runs(loader: Any) -> bool:
    if isinstance(samples := getattr(loader, "samples", None), Samples):
        return samples.exact
    with torch.random.fork_rng(devices=[]):
        ends = _ends(next(iter(loader)))
    return ends[0] is ends[1]


def _ends(batch: Any) -> list[Tensor]:
    """`x_lower, x_upper, y_lower, y_upper`. For single runs, both ends are one tensor."""
    parts = list(batch) if isinstance(batch, list | tuple) else []
    parts = [
        end for it in parts for end in ([it.lower, it.upper] if isinstance(it, Interval) else [it])
    ]
    if len(parts) not in (2, 4) or not all(isinstance(it, Tensor) and it.ndim for it in parts):
        raise InputError(
            "A batch must be the tensors (x, y), or (x_lower, x_upper, y_lower, y_upper), with a "
            "row for each sample."
        )
    return parts if len(parts) == 4 else [parts[0], parts[0], parts[1], parts[1]]


def _read(loader: Any) -> tuple[Samples, list[tuple[int, ...]]]:
    """In an order that no shuffle changes, with the shapes of one input and one output."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        batches = list(map(_ends, loader))
    if not batches:
        raise InputError("A DataLoader gave no batch. Give it samples, or leave it out.")
    ends = [torch.cat(parts).detach().cpu() for parts in zip(*batches, strict=True)]
    x, y = as_batch(ends)
    order = (
        torch.cat([x.lower, x.upper], 1).unique(dim=0, return_inverse=True)[1].argsort(stable=True)
    )
    samples = Samples(x.check(), y.check(), exact=batches[0][0] is batches[0][1])
    return samples[order], [tuple(it.shape[1:]) for it in ends[::2]]


def _schema(owner: object, x: tuple[int, ...], y: tuple[int, ...]) -> Schema:
    inputs, outputs, points = (
        getattr(owner, it, None) for it in ("inputs", "outputs", "coordinates")
    )
    inputs = input_shapes(inputs) or {"x": x}
    if sum(map(math.prod, inputs.values())) != math.prod(x):
        raise InputError(f"`inputs` names {list(inputs)}, but a sample has {math.prod(x)} values.")
    return schema_of(inputs, outputs, points, y)
