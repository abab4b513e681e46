"""Inputs that scatter with a known distribution, whose parameters may be known only as ranges."""

import itertools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from intervalprop.errors import InputError

Values = dict[str, Any]
# A box holds a distribution that has no ends out to so many standard deviations of a normal one.
BOX_SIGMAS = 3.0
_NAMES = {"n": "normal", "gauss": "normal", "gaussian": "normal", "u": "uniform", "ln": "lognormal"}
_KEYS = {"low": "lower", "min": "lower", "high": "upper", "max": "upper", "std": "sd"}
_CALL = re.compile(r"\s*([A-Za-z_-]+)\s*\((.*)\)\s*", re.DOTALL)
_ARGUMENT = r"(?:\[[^\]]*\]|[^{0}])+"
_LEAST_MASS = 1e-9


def _normal(it: Values) -> tuple[Any, ...]:
    return "norm", it["mean"], it["sd"]


def _lognormal(it: Values) -> tuple[Any, ...]:
    ratio = 1 + (it["sd"] / it["mean"]) ** 2
    return "lognorm", np.sqrt(np.log(ratio)), 0, it["mean"] / np.sqrt(ratio)


def _ends(it: Values, sigmas: float) -> tuple[Any, Any]:
    """The start and the length."""
    if "sd" in it:
        return it["mean"] - sigmas * it["sd"], 2 * sigmas * it["sd"]
    return it["lower"], it["upper"] - it["lower"]


def _uniform(it: Values) -> tuple[Any, ...]:
    return "uniform", *_ends(it, 3**0.5)


def _triangular(it: Values) -> tuple[Any, ...]:
    start, length = _ends(it, 6**0.5)
    return "triang", (it["mode"] - start) / length if "mode" in it else 0.5, start, length


@cache
def _weibull_shapes() -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the coefficient of variation, and of the shape that has it."""
    from scipy.special import gammaln

    shape = np.geomspace(1e5, 0.1, 20_000)
    return np.log(np.expm1(gammaln(1 + 2 / shape) - 2 * gammaln(1 + 1 / shape))) / 2, np.log(shape)


def _weibull(it: Values) -> tuple[Any, ...]:
    from scipy.special import gamma

    if "shape" in it:
        return "weibull_min", it["shape"], 0, it["scale"]
    shape = np.exp(np.interp(np.log(it["sd"] / it["mean"]), *_weibull_shapes()))
    return "weibull_min", shape, 0, it["mean"] / gamma(1 + 1 / shape)


def _gumbel(it: Values) -> tuple[Any, ...]:
    scale = it["sd"] * 6**0.5 / math.pi
    return "gumbel_r", it["mean"] - np.euler_gamma * scale, scale


def _beta(it: Values) -> tuple[Any, ...]:
    start, length = it.get("lower", 0.0), it.get("upper", 1.0) - it.get("lower", 0.0)
    mean, sd = (it["mean"] - start) / length, it["sd"] / length
    total = mean * (1 - mean) / sd**2 - 1
    return "beta", mean * total, (1 - mean) * total, start, length


class _Family(NamedTuple):
    """`law` gives SciPy's name and arguments. It takes one of the `forms` of parameters, and the
    first of them may be written without its names if it is `plain`."""

    law: Callable[[Values], tuple[Any, ...]]
    forms: list[tuple[str, ...]]
    plain: bool = False


_MOMENTS = ("mean", "sd")
_FAMILIES = {
    "normal": _Family(_normal, [_MOMENTS], True),
    "lognormal": _Family(_lognormal, [_MOMENTS]),
    "uniform": _Family(_uniform, [("lower", "upper"), _MOMENTS], True),
    "triangular": _Family(
        _triangular, [("lower", "mode", "upper"), ("lower", "upper"), _MOMENTS], True
    ),
    "weibull": _Family(_weibull, [_MOMENTS, ("shape", "scale")]),
    "gumbel": _Family(_gumbel, [_MOMENTS]),
    "beta": _Family(_beta, [_MOMENTS]),
}


@dataclass(frozen=True)
class Distribution:
    """Each of the `parameters` has two ends. `lower` and `upper` truncate it, unless they are its
    own ends. `cov` stands for `sd`, as a share of the mean."""

    family: str
    parameters: Mapping[str, tuple[float, float]]

    @classmethod
    def of(cls, family: Any, parameters: Mapping[str, tuple[float, float]]) -> "Distribution":
        name = family_named(str(family))
        if name is None:
            raise InputError(f"{family!r} is none of the distributions {', '.join(_FAMILIES)}.")
        keys, forms = {"sd" if it == "cov" else it for it in parameters}, _FAMILIES[name].forms
        fits = (keys - {"lower", "upper"} | (keys & set(it)) == set(it) for it in forms)
        if not any(fits) or len(keys) < len(parameters):
            ways = "; or ".join(", ".join(it) for it in forms)
            raise InputError(
                f"a {name} distribution takes {ways}; and lower and upper to truncate it. It has "
                f"{', '.join(parameters) or 'none'}."
            )
        found = cls(name, dict(parameters))
        found._check()
        return found

    @property
    def uncertain(self) -> list[str]:
        return [name for name, (low, high) in self.parameters.items() if low < high]

    def centred(self, mean: float) -> "Distribution":
        return replace(self, parameters={**self.parameters, "mean": (mean, mean)})

    def at(self, u: np.ndarray, values: Values) -> np.ndarray:
        """From standard normal values `[..., samples]`. `values` are those of the uncertain
        parameters, `[..., 1]`."""
        from scipy.special import ndtr

        law, arguments, below, above = self._law(values)
        if self.family == "normal" and not {"lower", "upper"} & set(self.parameters):
            return np.asarray(arguments[0] + arguments[1] * u)
        tail, high = (1 - below - above) * ndtr(-abs(u)), u > 0
        *given, high = np.broadcast_arrays(tail + np.where(high, above, below), *arguments, high)
        found = np.empty(high.shape)
        for side, quantile in ((high, law.isf), (~high, law.ppf)):
            found[side] = quantile(*(it[side] for it in given))
        return found

    def beyond(self, low: float, high: float, values: Values) -> np.ndarray:
        """The probability of lying outside a range."""
        law, arguments, below, above = self._law(values)
        tails = law.cdf(low, *arguments) - below, law.sf(high, *arguments) - above
        return np.minimum(sum(np.maximum(it, 0) for it in tails) / (1 - below - above), 1)

    @cached_property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.at(np.array([-np.inf, np.inf]), self._corners)).all())

    def span(self, sigmas: float = BOX_SIGMAS) -> tuple[float, float]:
        """All that it can be; or if that has no end, all but its far tails."""
        reach = np.inf if self.is_bounded else sigmas
        ends = self.at(np.array([-reach, reach]), self._corners)
        return float(f"{ends.min():.12g}"), float(f"{ends.max():.12g}")

    def __str__(self) -> str:
        """As a table of boxes takes it."""
        values = (
            f"{name}={low:.12g}" + f"..{high:.12g}" * (low < high)
            for name, (low, high) in self.parameters.items()
        )
        return f"{self.family}({', '.join(values)})"

    @cached_property
    def _corners(self) -> Values:
        ends = np.array(list(itertools.product(*(self.parameters[it] for it in self.uncertain))))
        return dict(zip(self.uncertain, ends.T[..., None], strict=True))

    def _all(self, values: Values) -> Values:
        given = {name: np.float64(low) for name, (low, _) in self.parameters.items()} | values
        return given | ({"sd": given["cov"] * abs(given["mean"])} if "cov" in given else {})

    def _law(self, values: Values) -> tuple[Any, list[Any], Any, Any]:
        """SciPy's, its arguments, and the probability that is cut off below and above."""
        from scipy import stats

        given = self._all(values)
        name, *arguments = _FAMILIES[self.family].law(given)
        law = getattr(stats, name)
        below = law.cdf(given["lower"], *arguments) if "lower" in given else 0.0
        above = law.sf(given["upper"], *arguments) if "upper" in given else 0.0
        return law, arguments, below, above

    def _check(self) -> None:
        for name, (low, high) in self.parameters.items():
            if low > high:
                raise InputError(f"its {name} runs from {low:g} down to {high:g}. Swap its ends.")
        given = self._all(self._corners)
        positive = ["sd", "shape", "scale", *["mean"] * (self.family in ("lognormal", "weibull"))]
        for name in (it for it in positive if it in given and np.min(given[it]) <= 0):
            raise InputError(
                f"the {name} of a {self.family} distribution must be above zero, not "
                f"{np.min(given[name]):g}."
            )
        given = {"lower": 0.0, "upper": 1.0} | given if self.family == "beta" else given
        low, high = given.get("lower", -np.inf), given.get("upper", np.inf)
        if np.any(low >= high):
            raise InputError("its lower end must be below its upper one, for all their values.")
        if "mode" in given and np.any((given["mode"] < low) | (given["mode"] > high)):
            raise InputError("its mode must lie between its lower and its upper end.")
        if self.family == "beta":
            if np.min(room := (given["mean"] - low) * (high - given["mean"])) <= 0:
                raise InputError("its mean must lie between lower and upper, 0 and 1 by default.")
            if np.any(given["sd"] ** 2 >= room):
                raise InputError(f"with that mean, its sd must be below {np.min(room) ** 0.5:g}.")
        if np.max(sum(self._law(self._corners)[2:])) > 1 - _LEAST_MASS:
            raise InputError("its lower and upper cut off all of it. Check them and its mean.")


def on_tails(by_box: Mapping[int, Mapping[int, Distribution]]) -> str:
    """What the bounds of these boxes leave out, if anything."""
    if all(it.is_bounded for own in by_box.values() for it in own.values()):
        return ""
    return "The ranges cover a distribution without ends from its 0.135% to its 99.865% quantile."


def family_named(text: str) -> str | None:
    name = re.sub(r"[\s_-]", "", text).lower()
    return found if (found := _NAMES.get(name, name)) in _FAMILIES else None


def is_written(entry: Any) -> bool:
    """Whether it is text such as `N(4.5, 0.01)`."""
    found = _CALL.fullmatch(entry) if isinstance(entry, str) else None
    return bool(found and family_named(found[1]))


def as_mapping(text: str) -> dict[str, str]:
    """With semicolons between them, its numbers may have decimal commas."""
    found = _CALL.fullmatch(text)
    assert found
    name = family_named(found[1])
    assert name
    parts = [
        it.strip() for it in re.findall(_ARGUMENT.format(";" if ";" in text else ","), found[2])
    ]
    named = {it.split("=")[0].strip(): it.split("=", 1)[1].strip() for it in parts if "=" in it}
    plain, family = [it for it in parts if "=" not in it], _FAMILIES[name]
    form = next((it for it in family.forms if len(it) == len(plain) and family.plain), ())
    if plain and not form:
        example = ", ".join(f"{it}=..." for it in family.forms[0])
        raise InputError(f"in {text!r}, the numbers need their names: {name}({example}).")
    return {"distribution": name, **dict(zip(form, plain, strict=True)), **named}


def spelt(entry: Mapping[Any, Any]) -> dict[str, Any]:
    """Its parameters under their own names."""
    found = dict[str, Any]()
    for key, value in entry.items():
        name = _KEYS.get(str(key).lower(), str(key).lower())
        if name in ("truncate", "truncated"):
            if not isinstance(value, list) or len(value) != 2:
                raise InputError(f"`{key}` takes two ends. For one, give `lower` or `upper`.")
            ends = zip(("lower", "upper"), value, strict=True)
            found |= {k: it for k, it in ends if it not in (None, "null", math.inf, -math.inf)}
        elif name == "choose":
            found["mean"] = {"choose": value}
        elif name != "distribution":
            found[name] = value
    return found
