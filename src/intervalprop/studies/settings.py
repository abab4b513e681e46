"""A question as a study reads it: the solver, its inputs and outputs, and when to stop."""

import math
import re
import subprocess
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from intervalprop import files
from intervalprop.decisions.brief import read_objective
from intervalprop.errors import InputError, require_count
from intervalprop.files.results.steps import steps_of
from intervalprop.questions import formula
from intervalprop.questions.boxes import Ranges
from intervalprop.questions.conditions import Conditions
from intervalprop.questions.inputs import Category
from intervalprop.questions.question import Question, words
from intervalprop.questions.requirements import Vocabulary
from intervalprop.questions.schema import Schema
from intervalprop.studies.aims import aim_for
from intervalprop.studies.running.outputs import JsonOutputs, Outputs, ResultFile, mesh_of
from intervalprop.studies.solvers.function import Function, LocalFunction, imported
from intervalprop.studies.solvers.program import Program
from intervalprop.studies.solvers.solver import Solver, digest
from intervalprop.studies.space import InputSpace

_SECONDS = {"": 1, "s": 1.0, "min": 60, "m": 60, "h": 3600, "d": 86400}
# Variables that say how a solver runs, and not what it works out.
_INCIDENTAL = re.compile("THREADS|NPROC|CPUS|LICEN|TMP|TEMP$", re.IGNORECASE)


@dataclass(kw_only=True)
class Settings:
    """The keys of a study's file, which docs/solver.md describes. Paths are relative to `base`.

    `solved` is false if the user runs the solver.
    """

    # The changes after which the runs are read again, and need not be made again.
    READING: ClassVar[tuple[str, str]] = "the outputs", "the steps"

    question: Question
    outputs: Any
    function: Any = None
    command: Any = None
    templates: Any = ()
    results: str | None = None
    points: Any = None
    runs: Any = ()
    tolerance: Any = None
    budget: int = 200
    workers: int | None = None
    timeout: Any = None
    seed: int = 0
    steps: Any = None
    status: Any = None
    environment: Any = None
    version: Any = None
    base: Path = Path()
    solved: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.outputs, str):
            self.outputs = [name.strip() for name in self.outputs.split(",")]
        self.outputs = words("outputs", self.outputs)
        self.templates = words("templates", self.templates)
        names = Counter(name.casefold() for name in [*(self.question.inputs or ()), *self.outputs])
        if not self.outputs:
            raise InputError("`outputs` is empty. Name at least one, as in [stress].")
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(f"Two inputs or outputs are called {twice[0]!r}. Rename one.")
        if self.timeout is not None:
            self.timeout = _seconds(self.timeout)
        steps_of(self.steps)
        if not isinstance(self.environment or {}, Mapping):
            raise InputError("`environment` gives each variable its value: {OMP_NUM_THREADS: 16}.")
        self.environment = {str(k): str(it) for k, it in (self.environment or {}).items()}
        if self.results is not None:
            if not isinstance(self.results, str | Path) or Path(self.results).is_absolute():
                raise InputError("`results` names one file that the solver writes in its folder.")
            self.results = str(self.results)
        require_count("budget", self.budget)
        require_count("workers", 1 if self.workers is None else self.workers)
        require_count("seed", self.seed, least=0)
        if self.tolerance is None:
            self.tolerance = aim_for(self.space).default_tolerance
        self.tolerance = _quantity("tolerance", self.tolerance, {"": 1, "%": 0.01}, "0.01 or 1%")
        if self.tolerance >= 1:
            raise InputError("`tolerance` is a share of each range's width: write 0.01 for 1%.")
        self.check_question(None)

    @classmethod
    def of(
        cls, inputs: Any, /, *, runs: Any = None, solved: bool = True, **keys: Any
    ) -> "Settings":
        """As `Question.of`. `runs` come on top of a file's, from the working directory."""
        question = Question.of(inputs, **keys)
        if not (question.inputs and "outputs" in question.study):
            missing = "outputs" if question.inputs else "inputs"
            raise InputError(
                f"{question.origin} lacks `{missing}`. A study needs inputs and outputs."
            )
        base = question.path.absolute().parent if question.path else Path.cwd()
        sources = [*_sources(question.study.get("runs"), base), *_sources(runs, Path.cwd())]
        once = {it if isinstance(it, Path) else id(it): it for it in sources}
        given = {**question.study, "runs": list(once.values())}
        return cls(question=question, base=base, solved=solved, **given)

    @property
    def files_of_runs(self) -> list[Path]:
        return [it for it in self.runs if isinstance(it, Path)]

    @cached_property
    def space(self) -> InputSpace:
        inputs = list(self.question.inputs or ())
        named = formula.named_in(self.question.formulas, [*self.outputs, *inputs])
        return InputSpace(
            self.question, [it for it in inputs if it in named and not self._takes(it)]
        )

    def check_question(self, schema: Schema | None) -> None:
        """Refuse a faulty formula as early as can be: before any run, unless result files or a
        mesh may hold the names and units that it uses."""
        space, question = self.space, self.question
        if schema is None:
            if self.results is not None or self.points is not None or self.runs:
                return
            text = " ".join(question.formulas)
            parts = [
                it for name in self.outputs for it in re.findall(rf"{re.escape(name)}_\d+", text)
            ]
            schema = space.schema(list(dict.fromkeys([*self.outputs, *parts])))
        with question.blamed():
            vocabulary = Vocabulary(question.labelled(schema), space.given, question.folder)
            vocabulary.requirements(question.require)
            Conditions(vocabulary).requirements(question.given)
            read_objective(question, vocabulary)
            vocabulary.check_scales(Ranges(question).units(vocabulary.extended(schema)))

    def _takes(self, name: str) -> bool:
        """Whether the solver may depend on an input. It tells that itself, or else its runs do."""
        if self.solved and (taken := self.solver(apart=False).takes(name)) is not None:
            return taken
        tables = (files.read(it).calling([name], by_word=False) for it in self.runs)
        return not self.runs or any(table.find(name) for table in tables)

    @property
    def asked(self) -> str:
        """Differs whenever the question does."""
        question = self.question
        formulas = question.require, question.given, question.minimise, question.maximise
        return digest(repr([self.space.given, formulas, question.allowed_probability]))

    def identity(self) -> dict[str, Any]:
        """What the runs depend on besides the solver, by its description."""
        ranges = {f"the input {name}": it.described() for name, it in self.space.inputs.items()}
        order = {"the order of the inputs": list(self.space.inputs)}
        return ranges | order | {self.READING[0]: [self.outputs, self.results]}

    def moved(self, before: Mapping[str, Any]) -> list[str]:
        """The parts of an earlier `identity` that are just other ranges, so that its runs hold."""
        found = []
        for name, it in self.space.inputs.items():
            was, now = before.get(part := f"the input {name}") or (), it.described()
            is_alike = len(was) == len(now) and was[2:] == now[2:] and not isinstance(it, Category)
            if is_alike and was != now and all(type(end) in (int, float) for end in was[:2]):
                found.append(part)
        return found

    def watched(self) -> dict[str, Any]:
        """More of that, which the folders of release 0.2 have no record of."""
        variables = {k: it for k, it in self.environment.items() if not _INCIDENTAL.search(k)}
        steps = {self.READING[1]: self.options.get("steps")}
        return {f"the variable {name}": digest(it) for name, it in variables.items()} | steps

    @property
    def options(self) -> dict[str, str]:
        """Those that overrule a guess in reading runs."""
        given = {"steps": self.steps, "status": self.status}
        return {name: str(value) for name, value in given.items() if value is not None}

    @property
    def keeps_all(self) -> bool:
        return self.options.get("status", "").lower() == "none"

    @property
    def reading(self) -> str:
        """Differs whenever a run's file would give other values."""
        return repr([self.outputs, self.results, self.options.get("steps")])

    def solver_version(self) -> str:
        """As the user gives it, or else the first line with a number that their command prints."""
        if not isinstance(self.version, list | tuple):
            return str(self.version or "")
        command = Program(self.version, (), self.base).steps[0]
        try:
            ran = subprocess.run(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                cwd=self.base,
                timeout=120,
                check=False,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise InputError(f"The command under `version` did not answer: {error}") from error
        lines = (ran.stdout + ran.stderr).decode(errors="replace").splitlines()
        return next((line.strip(" *\t")[:200] for line in lines if re.search(r"\d", line)), "")

    def solver(self, apart: bool) -> Solver:
        """A function given as an object is called in this process, unless it must run `apart`."""
        if (self.function is None) == (self.command is None):
            raise InputError(
                "A study needs one solver: `command: [program, argument]` or `function: "
                "module.name`. To run the solver yourself, use `intervalprop suggest`."
            )
        if self.command is not None:
            return Program(self.command, self.templates, self.base, words("results", self.results))
        if self.templates or self.results:
            raise InputError("`templates` and `results` go with a `command`, not a `function`.")
        if isinstance(self.function, str):
            return Function(imported(self.function, self.base), self.outputs)
        apart = apart or (self.workers or 1) > 1 or self.timeout is not None or self.environment
        return (Function if apart else LocalFunction)(self.function, self.outputs)

    def reader(self) -> Outputs:
        if self.results is not None:
            return ResultFile(self.outputs, self.results, steps_of(self.steps))
        points = self.base / self.points if isinstance(self.points, str | Path) else self.points
        return JsonOutputs(self.outputs, points=None if points is None else mesh_of(points))


def _sources(runs: Any, base: Path) -> list[files.Readable]:
    """Each a file or a table in memory."""
    listed = [] if runs is None else runs if isinstance(runs, list | tuple) else [runs]
    if odd := [it for it in listed if not (isinstance(it, str | Path) or hasattr(it, "keys"))]:
        raise InputError(f"`runs` takes files or tables of runs, not {str(odd[0])[:60]}.")
    return [
        (base / Path(it).expanduser()).resolve() if isinstance(it, str | Path) else it
        for it in listed
    ]


def _seconds(given: Any) -> float:
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", str(given)):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        given = sum(int(count) * seconds for count, seconds in parts)
    elif ":" in str(given):
        raise InputError(
            f"The `timeout` {given} could be in hours or in minutes. Write it as 2:30:00, 150 min "
            "or 150 s."
        )
    return _quantity("timeout", given, _SECONDS, "600, 10 min or 2 h")


def _quantity(key: str, given: Any, units: dict[str, float], examples: str) -> float:
    match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\D*)", str(given).lower())
    value = float(match[1]) * units.get(match[2], math.nan) if match else math.nan
    if not value > 0:
        raise InputError(f"`{key}` must be positive, such as {examples}, not {given!r}.")
    return value
