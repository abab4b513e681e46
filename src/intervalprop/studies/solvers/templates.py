"""Input decks, copied with the inputs filled in and every other byte as it was."""

import codecs
import math
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined, TemplateError, TemplateSyntaxError, meta, nodes
from jinja2.parser import Parser

from intervalprop.errors import InputError

_FUNCTIONS = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "atan2", "radians", "pi")


_COMMENT = re.compile(r"^[ \t]*(?:\*\*|//|[#!$%*;] )(?!.*{%).*", re.MULTILINE)
_RAW = re.compile(r"({%[-+]?\s*raw\s*[-+]?%})(.*?)({%[-+]?\s*endraw\s*[-+]?%})", re.DOTALL)
_TAG = r"{%(?:(?!%}).)*%}"
# Jinja would turn every line end into one kind. It takes this for a space, and leaves it alone.
_RETURN = "\x1e"


def _written(value: Any) -> Any:
    """Numbers fit 20 characters, beyond which CalculiX and Abaqus read no further."""
    return width(value, 20, 15).strip() if isinstance(value, float) else value


def width(value: float, columns: int, digits: int = 17) -> str:
    """As many digits as fit, and always a point, without which Fortran would imply one."""
    if not math.isfinite(value):
        raise ValueError(f"{value} is no number that a deck can hold")
    spellings = []
    for count in range(digits, 0, -1):
        near = float(f"{value:.{count}g}")
        mantissa, mark, power = repr(near).partition("e")
        spellings.append(mantissa + ".0" * ("." not in mantissa) + mark + power)
        if columns < 20:
            fixed = np.format_float_positional(near, trim=".")
            scientific = np.format_float_scientific(near, trim=".", exp_digits=1)
            spellings += [
                fixed,
                re.sub(r"^(-?)0(?=\.\d)", r"\1", fixed),
                scientific.replace("+", ""),
            ]
        if fitting := [text for text in spellings if len(text) <= columns]:
            return fitting[0].rjust(columns)
    raise ValueError(f"{value:g} does not fit {columns} columns")


class _Parser(Parser):
    """With powers as in mathematics: Jinja takes -a**2 for (-a)**2, and a**b**c for (a**b)**c."""

    def parse_pow(self) -> nodes.Expr:
        sign, line = self.stream.current.type, self.stream.current.lineno
        if sign in ("sub", "add"):
            next(self.stream)
            operand = self.parse_pow()
            if sign == "add":
                return operand
            # As in Jinja, a filter takes the signed value.
            inner = operand
            while isinstance(inner, nodes.Filter) and isinstance(inner.node, nodes.Filter):
                inner = inner.node
            if isinstance(inner, nodes.Filter) and inner.node is not None:
                inner.node = nodes.Neg(inner.node, lineno=line)
                return operand
            return nodes.Neg(operand, lineno=line)
        base = self.parse_unary()
        if not self.stream.skip_if("pow"):
            return base
        return nodes.Pow(base, self.parse_pow(), lineno=line)

    def parse_primary(self, *args: Any, **kwargs: Any) -> nodes.Expr:
        """What stands in parentheses is whole, so no sign reaches into it."""
        is_bracketed = self.stream.current.type == "lparen"
        node = super().parse_primary(*args, **kwargs)
        is_filtered = is_bracketed and isinstance(node, nodes.Filter)
        return (
            nodes.CondExpr(nodes.Const(True), node, node, lineno=node.lineno)
            if is_filtered
            else node
        )


def _environment(**options: Any) -> Environment:
    """Without comments, since `{#` means something else in many decks."""
    environment = Environment(
        comment_start_string="\0{",
        comment_end_string="}\0",
        keep_trailing_newline=True,
        undefined=StrictUndefined,
        finalize=_written,
        **options,
    )
    environment.globals |= {name: getattr(math, name) for name in _FUNCTIONS}
    environment.filters["width"] = width
    return environment


class Text:
    """A Jinja template. A line that holds nothing but `{% ... %}` is dropped, and every other line
    ends as it was written."""

    def __init__(self, text: str, origin: str) -> None:
        self.text, self.origin = text, origin
        self._returns = _RETURN not in text
        environment = _environment(optimized=False, newline_sequence="\n")
        with self._explained():
            source = self._prepared(text)
            tree, effective = (
                _Parser(environment, it).parse() for it in (source, _COMMENT.sub("", source))
            )
            self._check(tree)
            # An input may share its name with a function, such as `range`.
            self.names = meta.find_undeclared_variables(tree) | {
                name for name in environment.globals if re.search(rf"{{{{\s*{name}\s*}}}}", text)
            }
            self._template, self._effective = map(environment.from_string, (tree, effective))

    def filled(self, inputs: dict[str, Any]) -> str:
        with self._explained(f" The inputs are {', '.join(inputs)}."):
            filled = self._template.render({"inputs": inputs} | inputs)
        return filled.replace(_RETURN, "\r") if self._returns else filled

    def pieces(self, inputs: dict[str, Any]) -> list[str]:
        """All but the deck's comment lines, in a form that is quick to compare."""
        with self._explained():
            return list(self._effective.generate({"inputs": inputs} | inputs))

    def was_misread(self, inputs: dict[str, Any]) -> bool:
        """Whether release 0.2, with Jinja's own rules, made another deck of it."""
        with suppress(TemplateError, ArithmeticError, TypeError, ValueError):
            before = _environment(trim_blocks=True).from_string(self.text)
            decks = before.render({"inputs": inputs} | inputs), self.filled(inputs)
            old, new = ([*filter(None, map(str.split, it.splitlines()))] for it in decks)
            return old != new
        return False

    def _prepared(self, text: str) -> str:
        bodies: list[str] = []

        def hidden(raw: re.Match[str]) -> str:
            """Braces of the solver's own are out of the way meanwhile, but not their line ends."""
            body = raw[2].strip()
            start, _, end = raw[2].partition(body) if body else (raw[2], "", "")
            bodies.append(body)
            return f"{raw[1]}{start}\0{len(bodies) - 1}\0{end}{raw[3]}"

        rest = _RAW.sub(hidden, text.replace("\r", _RETURN) if self._returns else text)
        rest = re.sub(r"{{-(?=\S)", "{{ -", rest)
        if found := re.search(r"\S[ \t]*{{-", rest):
            raise TemplateSyntaxError(
                "{{- could be a minus sign, or drop the space before it. Write {{ -name }}",
                rest.count("\n", 0, found.start()) + 1,
            )
        # The line end moves into the tag, so that errors still name the right line.
        alone = rf"^[ \t]*((?:{_TAG}[ \t]*)*?{{%(?:(?!%}}).)*?)([-+]?%}})[ \t{_RETURN}]*\n"
        rest = re.sub(alone, "\\1\n\\2", rest, flags=re.MULTILINE)
        return re.sub("\0(\\d+)\0", lambda it: bodies[int(it[1])], rest)

    @staticmethod
    def _check(tree: nodes.Template) -> None:
        def is_text(node: nodes.Node) -> bool:
            if isinstance(node, nodes.Mod):
                return isinstance(node.left, nodes.Const) and isinstance(node.left.value, str)
            return isinstance(node, nodes.Filter) and node.name in ("format", "width")

        for node in tree.find_all(nodes.BinExpr):
            is_arithmetic = not isinstance(node, nodes.Add | nodes.Mod | nodes.And | nodes.Or)
            if is_arithmetic and (is_text(node.left) or is_text(node.right)):
                raise TemplateSyntaxError(
                    "a number is formatted before it is worked out. Put the formula in "
                    'parentheses, as in "%8.3f" % (2 * load) or (2 * load) | width(8)',
                    node.lineno,
                )

    @contextmanager
    def _explained(self, hint: str = "") -> Iterator[None]:
        try:
            yield
        except TemplateSyntaxError as error:
            raise InputError(
                f"{self.origin}, line {error.lineno}: {error.message}. Write an input as "
                "{{ name }}, and put braces of the solver's own between {% raw %} and {% endraw %}."
            ) from error
        except (TemplateError, ArithmeticError, TypeError, ValueError) as error:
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
