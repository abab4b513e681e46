"""Input decks, copied with the inputs filled in and every other byte as it was."""

import codecs
import math
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined, TemplateSyntaxError, UndefinedError, meta

from intervalprop.errors import InputError

_FUNCTIONS = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "atan2", "radians", "pi")


def _written(value: Any) -> Any:
    """Numbers fit 20 characters, beyond which CalculiX and Abaqus read no further."""
    if not isinstance(value, float):
        return value
    spellings = (repr(float(f"{value:.{digits}g}")) for digits in range(15, 0, -1))
    return next(text for text in spellings if len(text) <= 20)


class Text:
    """A Jinja template without comments, since `{#` means something else in many decks."""

    def __init__(self, text: str, origin: str) -> None:
        self.text, self.origin = text, origin
        environment = Environment(
            comment_start_string="\0{",
            comment_end_string="}\0",
            newline_sequence="\r\n" if "\r\n" in text else "\n",
            keep_trailing_newline=True,
            trim_blocks=True,
            undefined=StrictUndefined,
            finalize=_written,
        )
        environment.globals |= {name: getattr(math, name) for name in _FUNCTIONS}
        with self._explained():
            self.template = environment.from_string(text)
            # An input may share its name with a function, such as `range`.
            self.names = meta.find_undeclared_variables(environment.parse(text)) | {
                name for name in environment.globals if re.search(rf"{{{{\s*{name}\s*}}}}", text)
            }

    def filled(self, inputs: dict[str, Any]) -> str:
        with self._explained(f" The inputs are {', '.join(inputs)}."):
            return self.template.render({"inputs": inputs} | inputs)

    @contextmanager
    def _explained(self, hint: str = "") -> Iterator[None]:
        try:
            yield
        except TemplateSyntaxError as error:
            raise InputError(
                f"{self.origin}, line {error.lineno}: {error.message}. Write an input as "
                "{{ name }}, and put braces of the solver's own between {% raw %} and {% endraw %}."
            ) from error
        except (UndefinedError, ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"{self.origin} cannot be filled in: {error}.{hint}") from error


class Template:
    """One file, read once so that an edit cannot slip into a study under way."""

    def __init__(self, path: Path, name: Path) -> None:
        self.path, self.name, self.content = path, name, path.read_bytes()
        marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        self.encoding = marks.get(self.content[:2], "utf-8")
        self.errors = "surrogateescape" if self.encoding == "utf-8" else "replace"
        text = self.content.decode(self.encoding, self.errors)
        self.words = "" if "\0" in text else text
        self.text = Text(text, str(path)) if re.search(r"{{|{%\W*[fis]", self.words) else None

    def copy(self, folder: Path, inputs: dict[str, Any]) -> None:
        target = folder / self.name
        target.parent.mkdir(parents=True, exist_ok=True)
        if self.text:
            target.write_bytes(self.text.filled(inputs).encode(self.encoding, self.errors))
        else:
            target.write_bytes(self.content)
        if self.path.exists():
            shutil.copymode(self.path, target)


def templates_in(name: str, base: Path) -> list[Template]:
    """A file, or all files of a folder. They keep their path if it lies below `base`."""
    path = base / Path(name).expanduser()
    if not path.exists():
        raise InputError(f"The template {path} does not exist. Check its path under `templates`.")
    inside = not Path(name).expanduser().is_absolute() and ".." not in Path(name).parts
    place = Path(name) if inside else Path(path.resolve().name)
    if path.is_file():
        return [Template(path, place)]
    if base.resolve().is_relative_to(path.resolve()):
        raise InputError(f"The template {name} holds the study itself. List the files one by one.")
    found = sorted(file for file in path.rglob("*") if file.is_file())
    return [Template(file, place / file.relative_to(path)) for file in found]
