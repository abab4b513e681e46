"""Runs as a solver left them."""

import dataclasses
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from intervalprop.data.module import DataModule
from intervalprop.data.samples import Splits
from intervalprop.errors import InputError
from intervalprop.runs.options import sentinel_values
from intervalprop.runs.reading import RunSet, read_runs, read_runs_as


class Runs(DataModule):
    """A file of runs. Failed runs are left out, and all others train.

    Args:
        path: The file, or a folder of arrays.
        outputs: The names of the outputs, in the file or in the result files that it names.
        inputs: The names of the inputs; by default all else but labels, dates and constants.
        coordinates: An array in the file, or a file of its own, that gives a field's points.
        channel_axis: The axis of the output array that counts channels rather than points.
        integers: The inputs that take whole numbers only.
        encoding: That of a text file, such as cp1251; by default it is worked out.
        sentinels: The values that mark a failed run, or `none`; by default they are worked out.
        val_share: The share of the rows that is held out for validation.
        test_share: The share of the rows that is held out, and scored at the end.
        steps: Of result files with several: `last`, `all`, a step's number, or `time=VALUE`.
        status: `NAME=VALUE` for the column and the value that mark a good run, or `none`.
    """

    def __init__(
        self,
        path: str | None = None,
        outputs: str | list[str] | None = None,
        inputs: str | list[str] | None = None,
        coordinates: str | None = None,
        channel_axis: int | None = None,
        integers: str | list[str] | None = None,
        encoding: str | None = None,
        sentinels: str | list[str] | None = None,
        val_share: float = 0.0,
        test_share: float = 0.0,
        steps: str | None = None,
        status: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if path is None:
            raise InputError("Name your file of runs: intervalprop fit RUNS --outputs NAME.")
        if min(val_share, test_share) < 0 or val_share + test_share >= 1:
            raise InputError("val_share and test_share must be 0 or more, and sum to less than 1.")
        self.path, self.outputs, self.inputs = path, outputs, inputs
        self.coordinates, self.channel_axis = coordinates, channel_axis
        self.integers, self.encoding = integers, encoding
        self.sentinels = sentinel_values(sentinels)
        self.steps, self.status = steps, status
        self.val_share, self.test_share = val_share, test_share

    @property
    def label(self) -> str:
        return Path(self.path).resolve().stem

    @cached_property
    def runs(self) -> RunSet:
        if schema := self._trained:
            return read_runs_as(
                self.path, schema, self.encoding, self.sentinels, self.steps, self.status
            )
        return read_runs(
            self.path,
            self.outputs,
            self.inputs,
            self.coordinates,
            self.channel_axis,
            self.integers or [],
            self.encoding,
            self.sentinels,
            self.steps,
            self.status,
        )

    def load(self) -> Splits:
        schema, samples = self.runs.schema, self.runs.samples
        rows, none = len(samples), samples[:0]
        held = [max(1, round(s * rows)) if s else 0 for s in (self.val_share, self.test_share)]
        if not any(held):
            return Splits(schema, samples, none, none, none)
        if sum(held) >= rows:
            if self._trained:
                return Splits(schema, none, none, samples, samples)
            raise InputError(f"{self.path} has too few runs to hold some out: {rows}.")
        order = torch.from_numpy(np.random.default_rng(self.seed).permutation(rows))
        train, val, test = (samples[part] for part in order.split([rows - sum(held), *held]))
        return Splits(schema, train, val, val, test)

    def hold_out_all(self) -> bool:
        samples = self.runs.samples
        self.splits = dataclasses.replace(self.splits, true_val=samples, test=samples)
        return True
