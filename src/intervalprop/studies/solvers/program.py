"""Any program as a solver."""

import os
import re
import shutil
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from intervalprop.errors import InputError
from intervalprop.studies.solvers.solver import INPUTS, OUTPUTS, Solver, digest
from intervalprop.studies.solvers.templates import Text, templates_in

_SHELL = {"<", ">", ">>", "2>", "2>&1", "|", "&&", "||"}


class Program(Solver):
    """A command, or a list of them, with the files to put in its folder.

    Paths are relative to `base`. A word of the command that names a file there stands for that
    file, unless the run has one of that name: a template, or one of `made`.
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
        self._files: dict[str, Path] = {}
        self.steps = [
            [self._program(step[0]), *map(self._argument, step[1:])] for step in self.written
        ]
        self.name = "; ".join(" ".join(step) for step in self.written)
        self._stamps = self._stamped()

    def identity(self) -> dict[str, str]:
        parts = {"the command": digest(repr(self.written))}
        parts |= {f"the file {word}": digest(path) for word, path in self._files.items()}
        return parts | {
            f"the template {template.name.as_posix()}": digest(template.content)
            for template in self.templates
        }

    def check(self, inputs: dict[str, Any]) -> None:
        """Fill everything in once, and catch inputs that would never reach the solver."""
        for text in self._texts():
            text.filled(inputs)
        used = self._used()
        unused = [name for name in inputs if name not in used and "inputs" not in used]
        for name in unused:
            mark = re.compile(rf"\$?{{\s*{re.escape(name)}\s*}}|<{re.escape(name)}>")
            for template in self.templates:
                if INPUTS not in template.words and (found := mark.search(template.words)):
                    warnings.warn(
                        f"{template.path} has {found[0]}, which is left as it is. To fill it in, "
                        f"write {{{{ {name} }}}}.",
                        stacklevel=1,
                    )
        if used and unused:
            warnings.warn(
                f"No template uses {', '.join(unused)}: the solver must read that from {INPUTS}.",
                stacklevel=1,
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
                    "same command again, or start a study in another folder."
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
