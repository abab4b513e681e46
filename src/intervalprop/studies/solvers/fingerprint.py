"""Text that changes when a Python function does, and not when the script around it does.

It holds the function's code and that of the user's functions, classes and modules that it names,
with the constants that they read. Installed packages count by name alone.
"""

import ast
import dis
import functools
import inspect
import itertools
import site
import sys
import sysconfig
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from intervalprop.studies.solvers.solver import digest

_FILLING = ("append", "extend", "insert", "pop", "clear", "update", "setdefault")
_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def fingerprint(function: Any) -> str:
    return "\n".join(_parts(function, set()))


def _parts(thing: Any, seen: set[int]) -> Iterator[str]:
    if thing is None or isinstance(thing, int | float | complex | str | bytes | Path):
        yield repr(thing)
    elif isinstance(thing, np.ndarray | np.generic):
        yield digest(thing.tobytes()) if thing.dtype.kind != "O" else "objects"
    elif isinstance(thing, tuple):
        for item in thing:
            yield from _parts(item, seen)
    elif id(thing) not in seen:
        seen.add(id(thing))
        yield from _object(thing, seen)


def _object(thing: Any, seen: set[int]) -> Iterator[str]:
    if isinstance(thing, functools.partial):
        yield from _parts((thing.func, thing.args, *sorted(thing.keywords.items())), seen)
    elif inspect.ismethod(thing):
        yield from _parts((thing.__func__, thing.__self__), seen)
    elif inspect.ismodule(thing):
        yield _source(thing) if _is_users(thing) else thing.__name__
    elif isinstance(thing, FunctionType) and _is_users(thing):
        yield from _function(thing, seen)
    elif inspect.isclass(thing) and _is_users(thing):
        methods = (value for value in vars(thing).values() if isinstance(value, FunctionType))
        yield _source(thing)
        yield from _parts((*methods, *thing.__bases__), seen)
    elif hasattr(thing, "__wrapped__"):
        yield from _parts(thing.__wrapped__, seen)
    elif inspect.isclass(thing) or inspect.isroutine(thing):
        yield getattr(thing, "__qualname__", "")
    elif _is_users(type(thing)):
        yield from _parts(type(thing), seen)
        state = _changed_in([v for v in vars(type(thing)).values() if inspect.isfunction(v)])
        settings = getattr(thing, "__dict__", {}).items()
        yield from _parts(tuple(item for item in settings if item[0] not in state), seen)


def _function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    codes = list(_nested(function.__code__))
    named = function.__name__ != "<lambda>" and _source(function)
    yield named or repr([(code.co_code, code.co_names, _constants(code)) for code in codes])
    values = {name: function.__globals__.get(name) for code in codes for name in code.co_names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            values[name] = cell.cell_contents
    state = _changed_in([function])
    for name in sorted(values.keys() - state):
        # For a list or dict that fills up as the function runs, its first assignment stands.
        if isinstance(values[name], list | dict) and _may_fill(codes, name):
            yield _assignment(inspect.getmodule(function), name)
        elif isinstance(values[name], list | dict):
            yield from _parts(_frozen(values[name]), seen)
        elif values[name] is not None:
            yield from _parts(values[name], seen)
    yield from _parts((function.__defaults__, *(function.__kwdefaults__ or {}).items()), seen)


def _changed_in(functions: list[FunctionType]) -> set[str]:
    """The names that these assign to, such as a count of calls: state, not settings."""
    return {
        step.argval
        for function in functions
        if function.__name__ not in ("__init__", "__post_init__")
        for code in _nested(function.__code__)
        for step in dis.get_instructions(code)
        if step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    }


def _may_fill(codes: list[CodeType], name: str) -> bool:
    steps = [step for code in codes for step in dis.get_instructions(code)]
    return any(
        step.opname == "STORE_SUBSCR" or (before.argval == name and step.argval in _FILLING)
        for before, step in itertools.pairwise(steps)
    )


def _frozen(value: Any) -> Any:
    items = value.items() if isinstance(value, dict) else value
    return tuple(map(_frozen, items)) if isinstance(value, list | tuple | dict) else value


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _constants(code: CodeType) -> list[Any]:
    kept = (constant for constant in code.co_consts if not isinstance(constant, CodeType))
    return [sorted(map(repr, each)) if isinstance(each, frozenset) else each for each in kept]


def _source(thing: Any) -> str:
    """Without comments and layout."""
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(thing))))
    except (OSError, TypeError, SyntaxError):
        return ""


def _assignment(module: Any, name: str) -> str:
    for statement in ast.parse(_source(module)).body:
        targets = getattr(statement, "targets", [getattr(statement, "target", None)])
        if any(isinstance(target, ast.Name) and target.id == name for target in targets):
            return ast.unparse(statement)
    return ""


def _is_users(thing: Any) -> bool:
    module = thing if inspect.ismodule(thing) else sys.modules.get(thing.__module__)
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    ours = module.__name__.partition(".")[0] == "intervalprop"
    return bool(file) and not ours and not str(file).startswith(_INSTALLED)
