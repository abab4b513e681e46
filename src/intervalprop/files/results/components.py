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
from intervalprop.files.results.result import AbsentError, UnsuitableError

_AXES = {
    2: ["x", "y"],
    3: ["x", "y", "z"],
    6: ["xx", "yy", "zz", "xy", "yz", "xz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}
_SUFFIX = re.compile(r"(.+?)[_ .]?([xyz]{1,2})", re.IGNORECASE)
_LAST_WORD = re.compile(r"(.+)(?:[_.:]| (?=\D))([^\W_]+)")
_IMAGINARY = re.compile(
    r"(.+?)[_ .:]+(?:im|imag|imaginary)|(?:im|imag)[_ (]+(.+?)\)?", re.IGNORECASE
)
_REAL = re.compile(r"(.+?)[_ .:]+(?:re|real)|(?:re|real)[_ (]+(.+?)\)?", re.IGNORECASE)
_STRAIN = re.compile(r"(?i:.*(strain|epsi|eps[_ ]|dehnung|deformation_tensor).*|eps)|[MLP]?E|EE|NE")
_MOTION = re.compile(r".*(dis?pl?|depl|vite|acce|velo|reac|forc).*|U|V|RF", re.IGNORECASE)
_OF_COMPLEX: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "real": np.real,
    "imag": np.imag,
    "mag": np.abs,
    "phase": lambda values: np.angle(values, deg=True),
    "db": lambda values: 20 * np.log10(np.abs(values)),
}
_APPLIED = re.compile(rf"({'|'.join(_OF_COMPLEX)})\((.+)\)", re.IGNORECASE)

_Part = Callable[[np.ndarray], np.ndarray]


def meanings(path: Path, held: list[Quantity], name: str) -> list[tuple[Quantity, Quantity]]:
    """Each quantity that `name` may mean, after the one that it is or is a part of.

    Complex values give their amplitude, unless the name asks for another function of them.
    """
    held = _paired(held)
    held += _assembled(held)
    applied = _APPLIED.fullmatch(name)
    if not applied or any(folded(name) == folded(it) for it in _spellings(*held)):
        return [(whole, _as_real(part, None)) for whole, part in _meanings(path, held, name)]
    found = _meanings(path, held, applied[2])
    if applied[1].lower() not in ("mag", "db") and any(not it.imaginary for _, it in found):
        raise UnsuitableError(f"{path}: '{applied[2]}' is no complex value, so name it alone.")
    return [(whole, replace(_as_real(it, applied[1].lower()), name=name)) for whole, it in found]


def is_paired(name: str, labels: Sequence[str]) -> bool:
    """Whether one of the labels names the imaginary part of `name`."""
    found = (_IMAGINARY.fullmatch(names.bare(label)) for label in labels)
    return any(it and folded(it[1] or it[2]) == folded(name) for it in found)


def _as_real(quantity: Quantity, function: str | None) -> Quantity:
    if not (function or quantity.imaginary):
        return quantity

    def load() -> np.ndarray:
        values = _loaded(quantity)
        with np.errstate(all="ignore"):
            return np.where(np.isinf(values), np.inf, _OF_COMPLEX[function or "mag"](values))

    return replace(quantity, load=load, imaginary=None, is_amplitude=not function)


def _paired(held: list[Quantity]) -> list[Quantity]:
    """With the complex quantities whose two parts are listed apart, as `U_re` and `U_im`."""
    found = {(it.name, it.centred): it for it in held}
    real = found | {
        (part[1] or part[2], it.centred): it for it in held if (part := _REAL.fullmatch(it.name))
    }
    for it in held:
        if (part := _IMAGINARY.fullmatch(it.name)) and (
            key := (part[1] or part[2], it.centred)
        ) in real:
            held = [other for other in held if (other.name, other.centred) != key]
            held.append(replace(real[key], name=key[0], imaginary=it.load))
    return list(held)


def _meanings(path: Path, held: list[Quantity], name: str) -> list[tuple[Quantity, Quantity]]:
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
        raise AbsentError(f"{path} has no '{name}'. It holds {listed}.{hint}")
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
            real, imaginary = (partial(_side_by_side, parts, it) for it in (np.real, np.imag))
            whole = Quantity(name, centred, real, gaps=gaps, cells=parts[0].cells)
            is_complex = any(it.imaginary for it in parts)
            assembled.append(replace(whole, imaginary=imaginary) if is_complex else whole)
    return assembled


def _side_by_side(parts: list[Quantity], side: _Part) -> np.ndarray:
    return side(np.column_stack([_loaded(it) for it in parts]))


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
    imaginary = partial(np.imag, found) if np.iscomplexobj(found) else None
    return replace(
        quantity, name=name, load=partial(np.real, found), components=(), imaginary=imaginary
    )


def _loaded(quantity: Quantity) -> np.ndarray:
    if not quantity.imaginary:
        return quantity.load()
    values = quantity.load().astype(np.complex128)
    values.imag = quantity.imaginary()
    return values


def _columns(quantity: Quantity) -> np.ndarray:
    values = _loaded(quantity)
    return values.reshape(len(values), -1).astype(np.result_type(values, np.float64))


def _parts(quantity: Quantity, values: np.ndarray) -> dict[str, _Part]:
    if (count := values.shape[1]) == 1:
        return {}
    own = [folded(name) for name in quantity.components[:count]]
    axes = _axes(quantity, own, count)
    index = {
        name: column
        for keys in ([it[::-1] for it in axes], axes, map(str, range(count)), own)
        for column, name in enumerate(keys)
        if name
    }
    parts: dict[str, _Part] = {
        name: partial(np.take, indices=column, axis=1) for name, column in index.items()
    }
    # A shell has rotations after its displacements, and a plane tensor has one shear.
    vector = list(range(count)) if count <= 3 else [index[it] for it in "xyz" if it in index]
    tensor = [index[it] for it in _AXES[6] if it in index]
    if len(vector) > 1 and not tensor:
        parts["magnitude"] = partial(_greatest, lambda it: (it[:, vector] ** 2).sum(1))
    if set(_AXES[6][: 4 if count == 4 else 6]) <= set(index):
        parts["mises"] = partial(_greatest, partial(_mises_squared, tensor, _is_strain(quantity)))
    return parts


def _axes(quantity: Quantity, own: list[str], count: int) -> list[str]:
    """Of each component, or "". Solvers order them in several ways, so stored names overrule."""
    usual = _AXES.get(count, [])
    if count > 3 and not any(own) and _MOTION.fullmatch(quantity.name):
        return []
    numbered = (name.translate(str.maketrans("123", "xyz")) for name in own)
    pairs = [found[0] if (found := re.search(r"[xyz]{2}$", it)) else "" for it in numbered]
    single = [it[-1] if re.fullmatch(r"(.*[^rxyz])?[xyz]", it) else "" for it in own]
    named = pairs if any(pairs) else single
    if count > 3 and not any(pairs):  # Moments follow the forces.
        named = [it * (it not in single[:at]) for at, it in enumerate(single)]
    if not any(named):
        return usual if count <= 3 or not any(own) else []
    # Components without a name are in the usual order only if those with one are.
    usually = all(it in ("", axis, axis[::-1]) for it, axis in zip(named, usual, strict=False))
    return usual if usual and usually else named


def _is_strain(quantity: Quantity) -> bool:
    first = folded("".join(quantity.components[:1]))
    return any(map(_STRAIN.fullmatch, _spellings(quantity))) or first in ("epxx", "exx", "le11")


def _greatest(square: _Part, values: np.ndarray) -> np.ndarray:
    """The root of a quadratic form; of complex values, its greatest over a cycle."""
    if not np.iscomplexobj(values):
        return np.sqrt(square(values))
    return np.sqrt((square(values.real) + square(values.imag) + np.abs(square(values))) / 2)


def _mises_squared(columns: Sequence[int], is_strain: bool, tensor: np.ndarray) -> np.ndarray:
    """The equivalent strain is two thirds of what the formula for a stress would give."""
    normal, shear = tensor[:, columns[:3]], tensor[:, columns[3:]]
    differences = normal - np.roll(normal, 1, axis=1)
    return ((differences**2).sum(1) / 2 + 3 * (shear**2).sum(1)) * (4 / 9 if is_strain else 1)


def guesses(whole: Quantity, part: Quantity) -> tuple[str, ...]:
    """The notes on a quantity that `meanings` gave."""
    name, notes = part.name, []
    if part.is_amplitude:
        notes.append(
            f"{name} is complex, and its amplitude was read. Name mag({name}) to say so, or else "
            f"real({name}), imag({name}), db({name}) or phase({name})."
        )
    if folded(name).endswith("mises") and name != whole.name and _is_strain(whole):
        notes.append(
            f"{name} is the equivalent strain, for a Poisson's ratio of 0.5 and shears that "
            "are tensor components. For another measure, export that itself."
        )
    return tuple(notes)
