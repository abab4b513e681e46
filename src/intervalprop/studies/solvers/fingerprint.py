"""Text that changes when a Python function does, and not when the script around it does.

It holds the function's code and that of the user's functions, classes and modules that it names,
with the constants that they read. Installed packages count by name alone.

The folders of release 0.2 hold `fingerprint`, so that cannot change. `dependencies` goes further.
"""

import argparse
import ast
import dis
import functools
import inspect
import itertools
import os
import site
import sys
import sysconfig
import textwrap
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from intervalprop.studies.solvers.imports import modules
from intervalprop.studies.solvers.solver import digest

_FILLING = ("append", "extend", "insert", "pop", "clear", "update", "setdefault")
_CHANGING = (*_FILLING, "add", "remove", "discard", "appendleft", "popleft", "sort")
_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
_PACKAGES = {"site-packages", "dist-packages"}


def fingerprint(function: Any) -> str:
    return "\n".join(_parts(function, set()))


def dependencies(function: Any, libraries: bool = False) -> dict[str, str]:
    """By description, a digest of each of the user's modules that it uses, and of its settings.

    `libraries` takes in the packages of other environments, such as those that a cluster puts on
    PYTHONPATH. They can take many minutes to read.
    """
    found = _Settings(_is_users if libraries else _is_own)
    settings = "\n".join(found.of(function))
    folders = [
        Path(it).absolute()
        for it in sys.path
        if not str(Path(it).absolute()).startswith(_INSTALLED)
    ]
    own = [it for it in folders if not (it / "intervalprop" / "__init__.py").exists()]
    own = [it for it in own if libraries or _PACKAGES.isdisjoint(it.parts)]
    watched = modules(found.files, "\n".join(found.sources), own)
    return watched | {"a setting of the function": digest(settings)}


class _Settings:
    """Every value that a function reads and does not change, however it is packed.

    On the way it gathers the `files` of the user's modules, and the `sources` of their functions.
    """

    def __init__(self, is_users: Callable[[Any], bool]) -> None:
        self._is_users = is_users
        self.files, self.sources, self._seen = list[Path](), list[str](), dict[int, Any]()

    def of(self, thing: Any) -> Iterator[str]:
        if thing is None or isinstance(thing, int | float | complex | str | bytes | Path | Enum):
            yield repr(thing)
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            for part in self._within(thing):
                yield from self.of(part)

    def _within(self, thing: Any) -> list[Any]:
        if isinstance(thing, np.ndarray | np.generic):
            return list(thing.flat) if thing.dtype.kind == "O" else [digest(thing.tobytes())]
        if isinstance(thing, Mapping) and thing is not os.environ:
            return [it for item in thing.items() for it in item]
        if isinstance(thing, list | tuple | deque):
            return list(thing)
        if isinstance(thing, set | frozenset):
            return sorted(repr(it) for it in thing if isinstance(it, int | float | str))
        if isinstance(thing, functools.partial):
            state = _state_of([thing.func])
            named = zip(_arguments(thing.func), thing.args, strict=False)
            return [thing.func, _without(dict(named) | thing.keywords, state)]
        if inspect.ismethod(thing):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, FunctionType) and self._is_users(thing):
            return self._read_by(thing)
        if inspect.ismodule(thing) or inspect.isclass(thing):
            return self._of_scope(thing) if self._is_users(thing) else []
        if hasattr(thing, "__wrapped__"):
            return [thing.__wrapped__]
        if isinstance(thing, SimpleNamespace | argparse.Namespace) or self._is_users(type(thing)):
            state = _state_of([it for kind in type(thing).__mro__ for it in vars(kind).values()])
            slots = {it: getattr(thing, it, None) for it in getattr(thing, "__slots__", ())}
            return [type(thing), _without(slots | getattr(thing, "__dict__", {}), state)]
        if type(thing).__module__.partition(".")[0] in ("pandas", "torch") and hasattr(
            thing, "shape"
        ):
            return [np.asarray(thing.detach().cpu() if hasattr(thing, "detach") else thing)]
        return []

    def _of_scope(self, scope: type | ModuleType) -> list[Any]:
        if isinstance(scope, type):
            methods = (
                getattr(it, "__func__", getattr(it, "fget", it)) for it in vars(scope).values()
            )
            return [*filter(inspect.isfunction, methods), *scope.__bases__]
        if scope.__name__ != "__main__" and (file := getattr(scope, "__file__", "") or "").endswith(
            ".py"
        ):
            self.files.append(Path(file))
        return []

    def _read_by(self, function: FunctionType) -> list[Any]:
        self.sources.append(_source(function))
        used = dict.fromkeys(name for code in _nested(function.__code__) for name in code.co_names)
        values = {name: function.__globals__[name] for name in used if name in function.__globals__}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):
                values[name] = cell.cell_contents
        neighbours = [function, *function.__globals__.values()]
        for module in [it for it in values.values() if inspect.ismodule(it) and self._is_users(it)]:
            own = {name: vars(module)[name] for name in used if name in vars(module)}
            values[module.__name__ + "."] = _without(
                own, _state_of([function, *vars(module).values()])
            )
        state = _state_of([function]) | (
            _state_of(neighbours, globally=True) - {*function.__code__.co_freevars}
        )
        names = reversed(function.__code__.co_varnames[: function.__code__.co_argcount])
        defaults = dict(zip(names, reversed(function.__defaults__ or ()), strict=False))
        return [_without(it, state) for it in (values, defaults, function.__kwdefaults__ or {})]


def _without(values: dict[str, Any], state: set[str]) -> dict[str, Any]:
    return {name: value for name, value in sorted(values.items()) if name not in state}


def _arguments(function: Any) -> list[str]:
    with suppress(TypeError, ValueError):
        return [*inspect.signature(function).parameters, *map(str, range(100))]
    return list(map(str, range(100)))


def _state_of(things: list[Any], globally: bool = False) -> set[str]:
    """The names that the functions among these rebind, fill or empty as they run.

    `globally`, only those that they fill: a function that sets a constant makes it no state.
    """
    functions = [it for it in things if isinstance(it, FunctionType) and _is_users(it)]
    functions = [it for it in functions if it.__name__ not in ("__init__", "__post_init__")]
    found = set() if globally else _changed_in(functions)
    for function in functions:
        for code in _nested(function.__code__):
            pairs = itertools.pairwise(dis.get_instructions(code))
            found |= {str(before.argval) for before, step in pairs if step.argval in _CHANGING}
        for node in ast.walk(ast.parse(_source(function))) if not globally else ():
            if isinstance(node, ast.Subscript) and not isinstance(node.ctx, ast.Load):
                found.add(ast.unparse(node.value).partition("[")[0].rpartition(".")[2])
    return found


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


def _is_own(thing: Any) -> bool:
    """Nor of another environment's packages."""
    module = thing if inspect.ismodule(thing) else sys.modules.get(thing.__module__)
    folders = Path(getattr(module, "__file__", None) or "").parts
    return _is_users(thing) and _PACKAGES.isdisjoint(folders)
