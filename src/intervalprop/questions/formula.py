"""Arithmetic over named values. It is parsed, never run as code, and evaluated on intervals."""

import ast
import copy
import functools
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from intervalprop.errors import InputError
from intervalprop.files import names, units
from intervalprop.files.naming import folded
from intervalprop.interval import Interval

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_COMPARISONS = {"≤": "<=", "≥": ">=", "=<": "<=", "=>": ">="} | {
    it: it for it in ("<", "<=", ">", ">=")
}
_SYMBOLS = {"^": "**", "\u2212": "-", "\u00d7": "*", "·": "*", "÷": "/", "²": "**2", "³": "**3"}
_ATOM = re.compile(rf"{NUMBER}|[^\W²³]+|<=|>=|=<|=>|\*\*|\S")
_UNIT = re.compile(r"\s*(?:\[([^\[\]]+)\]|\(([^()]+)\))")
_QUOTED = re.compile(r"([\"'`])(.+?)\1")
_LONGEST = 1000


class Token(NamedTuple):
    """A `name` is in its known spelling, with any `unit` that was written after it."""

    kind: Literal["name", "word", "number", "comparison", "symbol"]
    text: str
    start: int
    end: int
    unit: str = ""


def tokens(text: str, known: Iterable[str]) -> list[Token]:
    """The longest known name wins, since one may hold spaces, brackets or even a `<`."""
    if len(text) > _LONGEST:
        raise InputError(f"A formula may have {_LONGEST} characters, not {len(text):,}.")
    spelling, atoms, found = _Spelling(known), list(_ATOM.finditer(text)), list[Token]()
    for index, atom in enumerate(atoms):
        if found and atom.start() < found[-1].end:
            continue
        ends = [it.end() for it in atoms[index : index + spelling.most_atoms]]
        token = _name(text, atom.start(), ends, spelling) or _other(atom)
        if found and {found[-1].kind, token.kind} <= {"name", "word"}:
            start = found.pop().start
            token = Token("word", text[start : token.end], start, token.end)
        found.append(token)
    return found


def named_in(texts: Iterable[str], known: Iterable[str]) -> set[str]:
    known = list(known)
    return {it.text for text in texts for it in tokens(text, known) if it.kind == "name"}


class _Spelling:
    """Names may be spelt loosely, but an operator belongs to one only if the name really has it."""

    def __init__(self, known: Iterable[str]) -> None:
        self._known = list(dict.fromkeys(known))
        forms = [form for name in self._known for form in (name, units.split(name)[0])]
        self._outlines = set(map(self._outline, forms))
        self.most_atoms = 4 + max((len(_ATOM.findall(form)) for form in forms), default=0)

    def find(self, text: str) -> str | None:
        is_words = re.fullmatch(r"[^\W²³]+(\s+[^\W²³]+)*", text)
        if re.fullmatch(NUMBER, text) or not (is_words or self._outline(text) in self._outlines):
            return None
        return names.find(text, self._known)

    def quoted(self, text: str) -> str | None:
        return names.find(text, self._known)

    @staticmethod
    def _outline(text: str) -> str:
        return folded(text).replace("_", "")


def _name(text: str, start: int, ends: list[int], spelling: _Spelling) -> Token | None:
    spans = ((end, spelling.find(text[start:end])) for end in reversed(ends))
    end, name = next(((end, name) for end, name in spans if name), (start, None))
    typed = text[start:end]
    if not name and (quoted := _QUOTED.match(text, start)):
        end, typed = quoted.end(), quoted[2]
        if not (name := spelling.quoted(typed)):
            return Token("word", typed, start, end)
    if not name or (typed.casefold() in _FUNCTIONS and text[end:].lstrip().startswith("(")):
        return None
    if after := _UNIT.match(text, end):
        return Token("name", name, start, after.end(), after[1] or after[2])
    return Token("name", name, start, end, units.split(typed)[1] * (folded(typed) != folded(name)))


def _other(atom: re.Match[str]) -> Token:
    text = atom[0]
    if re.fullmatch(NUMBER, text):
        return Token("number", text, *atom.span())
    if text in _COMPARISONS:
        return Token("comparison", _COMPARISONS[text], *atom.span())
    if re.match(r"[^\W²³]", text):
        return Token("word", text, *atom.span())
    return Token("symbol", _SYMBOLS.get(text, text), *atom.span())


@dataclass(frozen=True)
class Formula:
    """The `tree` holds only numbers, names, and the operators and functions below."""

    text: str
    tree: ast.expr

    @classmethod
    def of(cls, text: str, parts: list[Token]) -> "Formula":
        """From some of the tokens of `text`."""
        shown = text[parts[0].start : parts[-1].end] if parts else ""
        source, leaves = _source(parts)
        try:
            return cls(shown, _allowed(ast.parse(source, mode="eval").body, leaves))
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            reason = f": {error}" if isinstance(error, InputError) else ""
            raise InputError(
                f"{shown!r} is not a number or a formula{reason}. Write numbers as 1500, 0.25 or "
                f"2.5e8, without commas, and use + - * / ^ and {', '.join(_FUNCTIONS)}."
            ) from None

    @property
    def names(self) -> list[str]:
        """Each as often as it occurs."""
        called = {id(it.func) for it in ast.walk(self.tree) if isinstance(it, ast.Call)}
        found = (it for it in ast.walk(self.tree) if isinstance(it, ast.Name))
        return [it.id for it in found if id(it) not in called]

    @property
    def factors(self) -> list[float]:
        """The numbers that it multiplies or divides by."""
        operations = (it for it in ast.walk(self.tree) if isinstance(it, ast.BinOp))
        products = (it for it in operations if isinstance(it.op, ast.Mult | ast.Div))
        operands = (side for it in products for side in (it.left, it.right))
        return [_constant(it) for it in operands if isinstance(it, ast.Constant)]

    @property
    def name(self) -> str | None:
        """If it is no more than that."""
        return self.tree.id if isinstance(self.tree, ast.Name) else None

    def arguments(self, *functions: str) -> list["Formula"]:
        """What it gives to these functions of one value."""
        calls = (it for it in ast.walk(self.tree) if isinstance(it, ast.Call))
        return [Formula("", it.args[0]) for it in calls if _called(it) in functions]

    @property
    def magnitude_of(self) -> str | None:
        """The name in `abs(name)`, if it is no more than that."""
        is_abs = isinstance(self.tree, ast.Call) and _called(self.tree) == "abs"
        return self.arguments("abs")[0].name if is_abs else None

    def substituted(self, values: Mapping[str, str | float], text: str | None = None) -> "Formula":
        """With other names, or numbers, for some of its names."""

        class Substitution(ast.NodeTransformer):
            def visit_Name(self, node: ast.Name) -> ast.expr:
                value = values.get(node.id, node.id)
                return ast.Name(value) if isinstance(value, str) else ast.Constant(float(value))

            def visit_Call(self, node: ast.Call) -> ast.expr:
                return ast.Call(node.func, list(map(self.visit, node.args)), [])

        return Formula(text or self.text, Substitution().visit(copy.deepcopy(self.tree)))

    def __sub__(self, other: "Formula") -> "Formula":
        is_sum = isinstance(getattr(other.tree, "op", None), ast.Add | ast.Sub | ast.USub)
        text = f"{self.text} - ({other.text})" if is_sum else f"{self.text} - {other.text}"
        return Formula(text, ast.BinOp(self.tree, ast.Sub(), other.tree))

    def __call__(self, values: Mapping[str, Interval]) -> Interval:
        """Encloses its value wherever each name is within its interval. Where it may have none, as
        in a division by zero, that is the whole real line."""
        found = _evaluated(self.tree, values)
        undefined = found.lower.isnan() | found.upper.isnan()
        return Interval(
            found.lower.where(~undefined, -torch.inf), found.upper.where(~undefined, torch.inf)
        )


def _source(parts: list[Token]) -> tuple[str, list[ast.expr]]:
    """Python's spelling, with a placeholder for each number and name."""
    words, leaves = list[str](), list[ast.expr]()
    for index, token in enumerate(parts):
        after = parts[index + 1] if index + 1 < len(parts) else None
        if token.kind == "word" and after and after.text == "(":
            words.append(token.text.casefold() if token.text.casefold() in _FUNCTIONS else "_")
        elif token.kind in ("name", "word", "number"):
            words.append(f"_{len(leaves)}")
            is_number = token.kind == "number"
            leaves.append(ast.Constant(float(token.text)) if is_number else ast.Name(token.text))
        elif token.text == "|":
            closes = words and (words[-1][0] in "_)" or words[-1][-1].isdigit())
            words.append(")" if closes else "abs(")
        elif token.text == "," and index and after and _is_decimal(parts[index - 1], after):
            words.append("?")
        else:
            words.append(token.text if token.text[0] in "+-*/()," else "?")
    return " ".join(words), leaves


def _is_decimal(before: Token, after: Token) -> bool:
    return before.kind == after.kind == "number" and before.end + 1 == after.start


def _allowed(node: ast.expr, leaves: list[ast.expr]) -> ast.expr:
    match node:
        case ast.Name(id=name) if name[1:].isdecimal():
            leaf = leaves[int(name[1:])]
            if isinstance(leaf, ast.Constant) and not math.isfinite(_constant(leaf)):
                raise InputError("it is infinite")
            return leaf
        case ast.Constant(value=int(value)):
            return ast.Constant(float(value))
        case ast.UnaryOp(op=ast.UAdd()):
            return _allowed(node.operand, leaves)
        case ast.UnaryOp(op=ast.USub()):
            return ast.UnaryOp(node.op, _allowed(node.operand, leaves))
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return ast.BinOp(_allowed(node.left, leaves), node.op, _allowed(node.right, leaves))
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
            if name in ("min", "max") and len(node.args) < 2:
                raise InputError(
                    f"{name} takes two or more values. A field is judged at every point"
                )
            if name not in ("min", "max") and len(node.args) != 1:
                raise InputError(f"{name} takes one value")
            return ast.Call(node.func, [_allowed(it, leaves) for it in node.args], [])
    raise ValueError(node)


def _called(node: ast.Call) -> str:
    assert isinstance(node.func, ast.Name)
    return node.func.id


def _constant(node: ast.Constant) -> float:
    assert isinstance(node.value, float)
    return node.value


def _evaluated(node: ast.expr, values: Mapping[str, Interval]) -> Interval:
    match node:
        case ast.Name():
            return values[node.id]
        case ast.UnaryOp():
            return -_evaluated(node.operand, values)
        case ast.BinOp():
            left, right = (_evaluated(it, values) for it in (node.left, node.right))
            return _OPERATORS[type(node.op)](left, right)
        case ast.Call():
            return _FUNCTIONS[_called(node)](*(_evaluated(it, values) for it in node.args))
    assert isinstance(node, ast.Constant)
    return Interval.point(torch.tensor(_constant(node), dtype=torch.float64))


def _hull(*ends: Tensor) -> Interval:
    return Interval(functools.reduce(torch.minimum, ends), functools.reduce(torch.maximum, ends))


def _pairs(combine: Callable[[Tensor, Tensor], Tensor], a: Interval, b: Interval) -> Interval:
    return _hull(*(combine(x, y) for x in (a.lower, a.upper) for y in (b.lower, b.upper)))


def _quotient(a: Interval, b: Interval) -> Interval:
    pole = (b.lower <= 0) & (b.upper >= 0)
    return _pairs(torch.div, a, b).map(lambda end: end.where(~pole, torch.nan))


def _magnitude(a: Interval) -> Interval:
    least = torch.where(a.lower >= 0, a.lower, (-a.upper).clamp(min=0))
    return Interval(least, a.upper.maximum(-a.lower))


def _positive(a: Interval) -> Interval:
    """An allowance may reach below zero where the value itself cannot."""
    return Interval(a.lower.clamp(min=0), a.upper)


def _power(a: Interval, b: Interval) -> Interval:
    is_fixed = b.lower.ndim == 0 and b.lower == b.upper
    if not is_fixed or (exponent := float(b.lower)) % 1:
        signed = (a.lower < 0) & (not is_fixed)
        return _pairs(torch.pow, _positive(a), b).map(lambda end: end.where(~signed, torch.nan))
    raised = (a if exponent % 2 else _magnitude(a)).map(lambda end: end ** abs(exponent))
    return raised if exponent >= 0 else _quotient(Interval.point(b.lower.new_ones(())), raised)


def _cosine(a: Interval) -> Interval:
    def reaches(phase: float) -> Tensor:
        return ((a.upper - phase) / math.tau).floor() >= ((a.lower - phase) / math.tau).ceil()

    ends = _hull(a.lower.cos(), a.upper.cos())
    return Interval(ends.lower.where(~reaches(math.pi), -1.0), ends.upper.where(~reaches(0), 1.0))


def _extreme(pick: Callable[[Tensor, Tensor], Tensor], *parts: Interval) -> Interval:
    lowers, uppers = zip(*((it.lower, it.upper) for it in parts), strict=True)
    return Interval(functools.reduce(pick, lowers), functools.reduce(pick, uppers))


_OPERATORS: dict[type[ast.operator], Callable[[Interval, Interval], Interval]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    # Interval's own product is smooth for training, at the price of NaN from an infinite end.
    ast.Mult: functools.partial(_pairs, torch.mul),
    ast.Div: _quotient,
    ast.Pow: _power,
}
_FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "abs": _magnitude,
    "min": functools.partial(_extreme, torch.minimum),
    "max": functools.partial(_extreme, torch.maximum),
    "sqrt": lambda a: _positive(a).map(torch.sqrt),
    "exp": lambda a: a.map(torch.exp),
    "log": lambda a: _positive(a).map(torch.log),
    "log10": lambda a: _positive(a).map(torch.log10),
    "sin": lambda a: _cosine(a.map(lambda end: end - math.pi / 2)),
    "cos": _cosine,
}
