"""One component of a vector or tensor, its magnitude, or its von Mises value."""

from collections.abc import Callable
from functools import partial

import numpy as np

from intervalprop.files.meshes.content import Quantity
from intervalprop.files.naming import folded

_AXES = {
    2: ["x", "y"],
    3: ["x", "y", "z"],
    6: ["xx", "yy", "zz", "xy", "yz", "xz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}
_Part = Callable[[np.ndarray], np.ndarray]


def part_of(quantity: Quantity, name: str) -> Quantity | None:
    """What `name` means, if it is a part of `quantity` such as `U_x`, `U:0` or `U_magnitude`."""
    whole, wanted = folded(quantity.name), folded(name)
    if not wanted.startswith(whole):
        return None
    values = _columns(quantity)
    part = _parts(quantity, values.shape[1]).get(wanted[len(whole) :].strip("_.:[]"))
    return Quantity.of(name, quantity.centred, part(values)) if part else None


def parts_of(quantity: Quantity) -> list[str]:
    parts = _parts(quantity, _columns(quantity).shape[1])
    return [f"{quantity.name}_{part}" for part in parts] or ["none"]


def _columns(quantity: Quantity) -> np.ndarray:
    values = quantity.load()
    return values.reshape(len(values), -1).astype(np.float64)


def _parts(quantity: Quantity, count: int) -> dict[str, _Part]:
    if count == 1:
        return {}
    own = [folded(name) for name in quantity.components]
    # Solvers order a tensor's shear terms in several ways, so the file's own names overrule.
    axes = _AXES.get(count, []) if count <= 3 or not own else []
    parts: dict[str, _Part] = {
        name: partial(np.take, indices=index, axis=1)
        for names in (axes, [str(index) for index in range(count)], own)
        for index, name in enumerate(names)
    }
    if count <= 3:
        parts["magnitude"] = partial(np.linalg.norm, axis=1)
    elif count in (6, 9) and (not own or _normal_first(own) or count == 9):
        parts["mises"] = _mises
    return parts


def _normal_first(names: list[str]) -> bool:
    return all(len(name) > 1 and name[-1] == name[-2] for name in names[:3])


def _mises(stress: np.ndarray) -> np.ndarray:
    full = stress.shape[1] == 9
    normal, shear = stress[:, [0, 4, 8]] if full else stress[:, :3], stress[:, 3:]
    if full:
        shear = (stress[:, [1, 2, 5]] + stress[:, [3, 6, 7]]) / 2
    differences = normal - np.roll(normal, 1, axis=1)
    return np.sqrt((differences**2).sum(1) / 2 + 3 * (shear**2).sum(1))
