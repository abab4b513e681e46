"""What a study is asked to do, from keywords or from a YAML file."""

import difflib
import math
import re
from collections import Counter
from dataclasses import MISSING, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from intervalprop.errors import InputError, require_count
from intervalprop.studies.running.outputs import JsonOutputs, Outputs, ResultFile, mesh_of
from intervalprop.studies.solvers.function import Function, LocalFunction, imported
from intervalprop.studies.solvers.program import Program
from intervalprop.studies.solvers.solver import Solver
from intervalprop.studies.space import Space
from intervalprop.studies.study_file import load

_SECONDS = {"": 1, "s": 1.0, "min": 60, "m": 60, "h": 3600, "d": 86400}


@dataclass(kw_only=True)
class Settings:
    """The keys of a study's file, which docs/solver.md describes. Paths are relative to `base`."""

    OUTPUTS: ClassVar[str] = "the outputs"

    inputs: Any
    outputs: Any
    integers: Any = ()
    function: Any = None
    command: Any = None
    templates: Any = ()
    results: str | None = None
    points: Any = None
    runs: Any = ()
    tolerance: Any = 0.01
    budget: int = 200
    workers: int | None = None
    timeout: Any = None
    seed: int = 0
    base: Path = Path()

    def __post_init__(self) -> None:
        if isinstance(self.outputs, str):
            self.outputs = [name.strip() for name in self.outputs.split(",")]
        for key in ("outputs", "integers", "templates", "runs"):
            setattr(self, key, _words(key, getattr(self, key)))
        paths = ((self.base / Path(path).expanduser()).resolve() for path in self.runs)
        self.runs = list(dict.fromkeys(paths))
        names = Counter(name.casefold() for name in [*self.space.inputs, *self.outputs])
        if not self.outputs:
            raise InputError("`outputs` is empty. Name at least one, as in [stress].")
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(f"Two inputs or outputs are called {twice[0]!r}. Rename one.")
        self.tolerance = _quantity("tolerance", self.tolerance, {"": 1, "%": 0.01}, "0.01 or 1%")
        if self.tolerance >= 1:
            raise InputError("`tolerance` is a share of each range's width: write 0.01 for 1%.")
        if self.timeout is not None:
            self.timeout = _quantity("timeout", self.timeout, _SECONDS, "600, 10 min or 2 h")
        if self.results is not None:
            if not isinstance(self.results, str | Path) or Path(self.results).is_absolute():
                raise InputError("`results` names one file that the solver writes in its folder.")
            self.results = str(self.results)
        require_count("budget", self.budget)
        require_count("workers", 1 if self.workers is None else self.workers)
        require_count("seed", self.seed, least=0)

    @classmethod
    def of(
        cls, given: dict[Any, Any], origin: Any = "The study", base: Path | None = None
    ) -> "Settings":
        keys = {each.name: each.default for each in fields(cls) if each.name != "base"}
        for key in given.keys() - keys:
            close = difflib.get_close_matches(str(key), keys, 1)
            hint = f"Did you mean `{close[0]}`?" if close else f"It takes {', '.join(keys)}."
            raise InputError(f"{origin} has the unknown key `{key}`. {hint}")
        given = {key: value for key, value in given.items() if value is not None}
        if missing := [key for key in keys if keys[key] is MISSING and key not in given]:
            raise InputError(f"{origin} lacks `{missing[0]}`. A study needs inputs and outputs.")
        return cls(**given, base=base or Path.cwd())

    @classmethod
    def read(cls, path: Path, runs: Any = None, **overrides: Any) -> "Settings":
        """`runs` come on top of the file's, and are relative to the working directory."""
        given = load(path) | {key: value for key, value in overrides.items() if value is not None}
        given["runs"] = [*_words("runs", given.get("runs")), *map(Path.absolute, runs or [])]
        return cls.of(given, path, path.absolute().parent)

    @cached_property
    def space(self) -> Space:
        return Space(self.inputs, self.integers)

    def identity(self) -> dict[str, Any]:
        """What the runs depend on besides the solver, by its description."""
        ranges = {f"the input {name}": it.described() for name, it in self.space.inputs.items()}
        order = {"the order of the inputs": list(self.space.inputs)}
        return ranges | order | {self.OUTPUTS: [self.outputs, self.results]}

    def solver(self, apart: bool) -> Solver:
        """A function given as an object is called in this process, unless it must run `apart`."""
        if (self.function is None) == (self.command is None):
            raise InputError(
                "A study needs one solver: `command: [program, argument]` or `function: "
                "module.name`. To run the solver yourself, use `intervalprop suggest`."
            )
        if self.command is not None:
            return Program(self.command, self.templates, self.base, _words("results", self.results))
        if self.templates or self.results:
            raise InputError("`templates` and `results` go with a `command`, not a `function`.")
        if isinstance(self.function, str):
            return Function(imported(self.function, self.base), self.outputs)
        apart = apart or (self.workers or 1) > 1 or self.timeout is not None
        return (Function if apart else LocalFunction)(self.function, self.outputs)

    def reader(self) -> Outputs:
        if self.results is not None:
            return ResultFile(self.outputs, self.results)
        points = self.base / self.points if isinstance(self.points, str | Path) else self.points
        return JsonOutputs(self.outputs, points=None if points is None else mesh_of(points))


def _words(key: str, given: Any) -> list[str]:
    words = [] if given is None else [given] if isinstance(given, str | Path) else given
    if not isinstance(words, list | tuple) or not all(isinstance(w, str | Path) for w in words):
        raise InputError(f"`{key}` takes a list of names, not {str(given)[:60]}.")
    return list(map(str, words))


def _quantity(key: str, given: Any, units: dict[str, float], examples: str) -> float:
    match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\D*)", str(given).lower())
    value = float(match[1]) * units.get(match[2], math.nan) if match else math.nan
    if not value > 0:
        raise InputError(f"`{key}` must be positive, such as {examples}, not {given!r}.")
    return value
