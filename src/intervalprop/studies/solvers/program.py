"""Any program as a solver."""

import os
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from intervalprop.errors import InputError
from intervalprop.studies.solvers import rounding
from intervalprop.studies.solvers.imports import modules
from intervalprop.studies.solvers.solver import INPUTS, OUTPUTS, Solver, digest
from intervalprop.studies.solvers.templates import Text, templates_in
from intervalprop.studies.space import InputSpace

_SHELL = {"<", ">", ">>", "2>", "2>&1", "|", "&&", "||"}
_LONGEST_SCRIPT = 10_000_000


class Program(Solver):
    """A command, or a list of them, with the files to put in its folder.

    Paths are relative to `base`. A word of the command that names a file there stands for that
    file, unless the run has one of that name: a template, one of `made`, or what an earlier
    step wrote.
    """

    def __init__(
        self, command: Any, templates: Sequence[str], base: Path, made: Sequence[str] = ()
    ) -> None:
        self.base, self.written = base.absolute(), _steps(command)
        results = {Path(name) for name in (OUTPUTS, *made)}
        found = [template for name in templates for template in templates_in(name, base)]
        # An old result in a folder of templates would pass for that of a run that failed.
        self.templates = [template for template in found if template.name not in results]
        self._own = {Path(INPUTS), *results, *(template.name for template in self.templates)}
        self._files, self._beside = dict[str, Path](), dict[str, tuple[str, str]]()
        self.steps = [
            [self._program(step[0]), *map(self._argument, step[1:])] for step in self.written
        ]
        self.name = "; ".join(" ".join(step) for step in self.written)
        self._stamps = self._stamped()

    def identity(self) -> dict[str, str]:
        return self._identity(lambda _: False)

    def identity_at(self, inputs: dict[str, Any]) -> dict[str, str]:
        """A text that release 0.2 filled in wrongly counts as changed."""
        return self._identity(lambda text: text.was_misread(inputs))

    def _identity(self, was_misread: Callable[[Text], bool]) -> dict[str, str]:
        def mended(*texts: object) -> bytes:
            return b"!" * any(isinstance(it, Text) and was_misread(it) for it in texts)

        words = (word for step in self.steps for word in step)
        parts = {
            "the command": digest(repr(self.written).encode(errors="replace") + mended(*words))
        }
        parts |= {f"the file {word}": digest(path) for word, path in self._files.items()}
        return parts | {
            f"the template {it.name.as_posix()}": digest(it.content + mended(it.text))
            for it in self.templates
        }

    def watched(self) -> dict[str, str]:
        """The modules that its Python scripts import."""
        found = dict[str, str]()
        for script in (path for path in self._files.values() if path.suffix == ".py"):
            found |= modules([], script.read_text(errors="replace"), [script.parent])
        return found

    def files(self) -> list[tuple[str, Path]]:
        decks = [("Template", template.path) for template in self.templates]
        return decks + [("Solver", path) for path in self._files.values()]

    @property
    def beside(self) -> dict[str, tuple[str, str]]:
        return self._beside

    def check(self, inputs: dict[str, Any]) -> None:
        for text in self._texts():
            text.filled(inputs)

    def idle(self, space: InputSpace, tolerance: float) -> dict[str, str]:
        shares = torch.tensor([0.0, 1.0, 0.5, 0.3, 0.8], dtype=torch.float64)
        runs = [space.named(x) for x in space.at(shares[:, None].expand(-1, len(space.inputs)))]
        idle = []
        for name, its in space.inputs.items() if not self._reads_inputs else ():
            if its.low < its.high:
                rounding.check_ends(self._deck, runs[2], name, its, tolerance)
                decks = ([self._deck(run | {name: it[name]}) for it in runs] for run in runs[:3])
                idle += [name] * all(all(it == first for it in rest) for first, *rest in decks)
        found = {name: self._mark(name) for name in idle}
        return found if self._used() or self.templates else {}

    def _mark(self, name: str) -> str:
        """A remark on a placeholder of some other template language."""
        mark = re.compile(rf"\$?{{\s*{re.escape(name)}\s*}}(?!}})|<{re.escape(name)}>")
        for template in self.templates:
            if found := mark.search(template.words):
                return f" {template.path.name} has {found[0]}, which is left as it is."
        return ""

    def as_written(self, inputs: dict[str, Any], space: InputSpace) -> dict[str, Any]:
        """A value that is rounded to just beyond its range counts as the end."""
        for name, its in space.inputs.items() if not self._reads_inputs else ():
            if (value := rounding.written(self._deck, inputs, name, its)) != inputs[name]:
                inputs = inputs | {name: min(max(value, its.low), its.high)}
        return inputs

    def _deck(self, inputs: dict[str, Any]) -> list[list[str]]:
        return [text.pieces(inputs) for text in self._texts()]

    @cached_property
    def _reads_inputs(self) -> bool:
        """Whether it is known to read the inputs' own file, and so needs no deck for them."""
        scripts = (it for it in self._files.values() if it.stat().st_size < _LONGEST_SCRIPT)
        texts = [self.name, *(it.words for it in self.templates)]
        return any(INPUTS in it for it in texts) or any(
            INPUTS.encode() in it.read_bytes() for it in scripts
        )

    def takes(self, name: str) -> bool | None:
        """A deck shows its inputs, unless it or a script may read them from their file."""
        used = self._used()
        if name in used:
            return True
        reads = self._files or "inputs" in used or any(INPUTS in it.words for it in self.templates)
        return None if reads or not used else False

    def _used(self) -> set[str]:
        return {name for text in self._texts() for name in text.names}

    def _texts(self) -> list[Text]:
        texts = [template.text for template in self.templates if template.text]
        return texts + [word for step in self.steps for word in step if isinstance(word, Text)]

    def prepare(self, folder: Path, inputs: dict[str, Any]) -> list[list[str]]:
        for word, (stamp, content) in self._stamps.items():
            path = self._files[word]
            if path.stat().st_mtime_ns != stamp and digest(path) != content:
                raise InputError(
                    f"{path} changed while the study was running. Undo the change and run the "
                    "same command again, or start a study in another folder. If the solver writes "
                    "that file, move it away from the study's."
                )
        for template in self.templates:
            template.copy(folder, inputs)
        steps = [
            [word.filled(inputs) if isinstance(word, Text) else word for word in step]
            for step in self.steps
        ]
        return [
            [str(folder.absolute() / first) if Path(first) in self._own else first, *rest]
            for first, *rest in steps
        ]

    def _stamped(self) -> dict[str, tuple[int, str]]:
        return {word: (path.stat().st_mtime_ns, digest(path)) for word, path in self._files.items()}

    def _program(self, word: str) -> str:
        if Path(word) in self._own:
            return word
        if (found := shutil.which(self.base / Path(word).expanduser())) is not None:
            # An installed program may be updated, or differ from node to node. So may those of
            # a virtual environment that lies beside the study.
            installed = Path(found).parent == Path(sys.executable).parent
            if (Path(found).is_relative_to(self.base) and not installed) or _is_script(Path(found)):
                self._files[word] = Path(found)
            return str(found)
        if found := shutil.which(word):
            return str(Path(found).absolute())
        if word in ("python", "python3"):
            return sys.executable
        if os.path.isfile(self.base / word):  # noqa: PTH113
            raise InputError(
                f"{self.base / word} is not executable. Put what runs it first, as in "
                f"[python, {word}], or make it executable."
            )
        raise InputError(
            f"The program {word!r} is neither on the PATH nor in {self.base}. Give its full "
            "path as the first word of `command`, and each argument as a word of its own."
        )

    def _argument(self, word: str) -> str | Text:
        if "{{" in word:
            return Text(word, f"The command's {word!r}")
        option, value = re.fullmatch(r"([-\w]+=|)(.*)", word, re.DOTALL).groups()  # type: ignore[union-attr]
        # Unlike Path.is_file, this does not raise on a word too long to be a path.
        if Path(value) in self._own or not os.path.isfile(self.base / value):  # noqa: PTH113
            return word
        self._files[value] = self.base / value
        if not Path(value).is_absolute() and ".." not in Path(value).parts:
            self._beside[option + str(self.base / value)] = word, value
        return option + str(self.base / value)


def _is_script(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"#!" or path.suffix.lower() in (".bat", ".cmd")


def _steps(command: Any) -> list[list[str]]:
    if not isinstance(command, list | tuple) or not command:
        words = ", ".join(command.split()) if isinstance(command, str) else "python, solve.py"
        raise InputError(f"`command` is a list of words, run without a shell. Write [{words}].")
    nested = all(isinstance(step, list | tuple) and step for step in command)
    steps = command if nested else [command]
    for word in (word for step in steps for word in step):
        if isinstance(word, bool) or not isinstance(word, str | int | float | Path):
            raise InputError(f"`command` holds {word!r}, which is no word. Put it in quotes.")
        if word in _SHELL:
            raise InputError(
                f"`command` runs without a shell, so {word} means nothing. The solver's output is "
                "kept anyway; for several steps, give a list of commands or a script."
            )
    return [[str(word) for word in step] for step in steps]
