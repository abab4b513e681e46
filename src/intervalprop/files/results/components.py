"""The quantity that a name means: one of the file's, or a part of a vector or tensor."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from intervalprop.errors import InputError
from intervalprop.files import names
from intervalprop.files.meshes.content import Quantity
from intervalprop.files.naming import folded
from intervalprop.files.results.result import UnsuitableError

_AXES = {
    2: ["x", "y"],
    3: ["x", "y", "z"],
    6: ["xx", "yy", "zz", "xy", "yz", "xz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}
_SUFFIX = re.compile(r"(.+?)[_ .]?([xyz]{1,2})", re.IGNORECASE)
_LAST_WORD = re.compile(r"(.+)(?:[_.:]| (?=\D))([^\W_]+)")
_Part = Callable[[np.ndarray], np.ndarray]


def meanings(path: Path, held: list[Quantity], name: str) -> list[tuple[Quantity, Quantity]]:
    """Each quantity that `name` may mean, after the one that it is or is a part of."""
    held = held + _assembled(held)
    # `max(T)` asks for the peak of T, even if there is a field `max_T`.
    spelt = names.meant(name, _spellings(*held), column="(" not in name)
    whole = [it for it in held if it.name == name] or [
        it for it in held if {*spelt} & {*_spellings(it)}
    ]
    found = [(it, replace(it, name=name) if it.aliases else it) for it in whole]
    if not any(folded(name) in (folded(it), folded(names.bare(it))) for it in spelt):
        # `S:1` is a part of S before it is a loose spelling of `S_1`.
        found = [(it, part) for it in held if (part := _part(it, name))] or found
    try:
        names.only(name, sorted({it.name for it, _ in found}), path)
    except InputError as error:
        raise UnsuitableError(str(error)) from None
    if not found:
        listed = names.listed(dict.fromkeys(it.name for it in held), 30) or "no values"
        near = [it for it in held if folded(name).startswith(tuple(map(folded, _spellings(it))))]
        parts = [part for it in near[:1] for part in _parts(it, _columns(it))]
        hint = f" {near[0].name} has the parts _{', _'.join(parts[:30])}." if parts else ""
        raise InputError(f"{path} has no '{name}'. It holds {listed}.{hint}")
    return found


def _spellings(*quantities: Quantity) -> list[str]:
    return [name for it in quantities for name in (it.name, *it.aliases)]


def _assembled(held: list[Quantity]) -> list[Quantity]:
    """The vectors and tensors whose components are listed apart, such as disp_x and disp_y."""
    groups: dict[tuple[str, bool], dict[str, Quantity]] = {}
    for quantity in held:
        if found := _SUFFIX.fullmatch(quantity.name):
            groups.setdefault((found[1], quantity.centred), {})[found[2].lower()] = quantity
    taken, assembled = {it.name for it in held}, []
    for (name, centred), group in groups.items():
        group |= {"xz": group.pop("zx")} if "zx" in group and "xz" not in group else {}
        if name not in taken and set(group) == set(axes := _AXES.get(len(group), [])):
            parts = [group[axis] for axis in axes]
            gaps = any(it.gaps for it in parts)
            assembled.append(Quantity(name, centred, partial(_side_by_side, parts), gaps=gaps))
    return assembled


def _side_by_side(parts: list[Quantity]) -> np.ndarray:
    return np.column_stack([it.load() for it in parts])


def _part(quantity: Quantity, name: str) -> Quantity | None:
    """`U_x`, `U:0`, `U_magnitude`, or a component's own name. In `U2`, 2 could be y or z."""
    wanted = folded(name)
    keys = [wanted[len(it) :] for it in map(folded, _spellings(quantity)) if wanted.startswith(it)]
    keys = [key.strip("_.:[]") for key in keys if not key.isdigit()]
    if (split := _LAST_WORD.fullmatch(name)) and names.meant(split[1], _spellings(quantity)):
        keys.append(folded(split[2]))
    if len(wanted) > 1 and wanted in map(folded, quantity.components):
        keys.append(wanted)
    if not keys:
        return None
    parts = _parts(quantity, values := _columns(quantity))
    if (key := next((key for key in keys if key in parts), None)) is None:
        return None
    with np.errstate(all="ignore"):
        found = parts[key](values)
    found = np.where(np.isinf(values).any(axis=1), np.inf, found)
    return replace(quantity, name=name, load=lambda: found, components=())


def _columns(quantity: Quantity) -> np.ndarray:
    values = quantity.load()
    return values.reshape(len(values), -1).astype(np.float64)


def _parts(quantity: Quantity, values: np.ndarray) -> dict[str, _Part]:
    if (count := values.shape[1]) == 1:
        return {}
    own = [folded(name) for name in quantity.components[:count]]
    # Solvers order a tensor's terms in several ways, so the file's own names overrule.
    axes = _AXES.get(count, []) if count <= 3 or not own else [_axes_of(name) for name in own]
    index = {
        name: column
        for keys in ([it[::-1] for it in axes], axes, map(str, range(count)), own)
        for column, name in enumerate(keys)
        if name
    }
    parts: dict[str, _Part] = {
        name: partial(np.take, indices=column, axis=1) for name, column in index.items()
    }
    if count <= 3:
        parts["magnitude"] = lambda vectors: np.linalg.norm(vectors, axis=1)
    elif set(_AXES[6]) <= set(index):
        parts["mises"] = partial(_mises, [index[axis] for axis in _AXES[6]])
    return parts


def _axes_of(name: str) -> str:
    """`xy` for `SXY` or `S12`."""
    found = re.search(r"[xyz]{2}$", name.translate(str.maketrans("123", "xyz")))
    return found[0] if found else ""


def _mises(columns: Sequence[int], stress: np.ndarray) -> np.ndarray:
    normal, shear = stress[:, columns[:3]], stress[:, columns[3:]]
    differences = normal - np.roll(normal, 1, axis=1)
    return np.sqrt((differences**2).sum(1) / 2 + 3 * (shear**2).sum(1))
