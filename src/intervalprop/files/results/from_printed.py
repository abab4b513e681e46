"""The outputs of one run, from CalculiX's .dat file. `U@TIP` is U on the set TIP."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files.meshes.printed import Listing, read_listings
from intervalprop.files.results.components import meanings
from intervalprop.files.results.result import LAST_STEP, SCALARS, Mesh, Result, UnsuitableError
from intervalprop.files.store import unreadable


def read(path: Path, names: Sequence[str]) -> Result:
    with unreadable(path):
        listings = read_listings(path)
        chosen, columns = zip(*(_found(path, listings, name) for name in names), strict=True)
        numbers, *others = [it.numbers() for it in chosen]
    mesh = SCALARS
    if any(len(values) > 1 for values in columns):
        if not all(np.array_equal(numbers, other) for other in others):
            raise UnsuitableError(
                f"{path} lists {list(names)} at different points. Fit a model to each, or bound "
                f"scalars such as max({names[0]})."
            )
        labels = ["node"] if numbers.shape[1] == 1 else ["element", "point"]
        mesh = Mesh(numbers, labels, numbers=numbers)
    return Result(
        mesh,
        np.column_stack([values.reshape(len(mesh), -1) for values in columns]),
        {name: values.size // len(mesh) for name, values in zip(names, columns, strict=True)},
        time=max((it.time for it in chosen if it.time is not None), default=None),
        notes=(LAST_STEP,) * any(it.steps > 1 for it in chosen),
    )


def _found(path: Path, listings: list[Listing], name: str) -> tuple[Listing, np.ndarray]:
    bare, _, wanted = name.partition("@")
    found = [
        (listing, part)
        for whole, part in meanings(path, [it.quantity for it in listings], bare)
        for listing in listings
        if listing.quantity is whole
    ]
    sets = [listing.set for listing, _ in found]
    found = [it for it in found if wanted.upper() in ("", it[0].set.upper())]
    if len(found) != 1:
        raise (UnsuitableError if found else InputError)(
            f"{path} lists '{bare}' for the sets {sets}. Choose one, as in {bare}@{sets[0]}."
        )
    return found[0][0], found[0][1].load()
