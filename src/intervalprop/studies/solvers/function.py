"""A Python function as a solver."""

import importlib
import inspect
import pickle
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import cloudpickle

from intervalprop.atomic import replacing
from intervalprop.errors import InputError
from intervalprop.studies.running.keeper import STDERR, Ending
from intervalprop.studies.solvers import call
from intervalprop.studies.solvers.fingerprint import dependencies, fingerprint
from intervalprop.studies.solvers.solver import Solver, digest


class Function(Solver):
    """Takes the inputs as keywords. Each run is a process of its own, in the present directory."""

    def __init__(self, function: Callable[..., Any], outputs: list[str]) -> None:
        if not callable(function):
            raise InputError(f"The solver must be a function, not {function!r}.")
        self.function, self.outputs = function, outputs
        named = getattr(function, "func", function)
        self.name = getattr(named, "__name__", type(named).__name__).strip("<>")

    def identity(self) -> dict[str, str]:
        return {"the function": digest(fingerprint(self.function))}

    def watched(self) -> dict[str, str]:
        return dependencies(self.function)

    def once_watched(self) -> dict[str, str]:
        return dependencies(self.function, libraries=True)

    def files(self) -> list[tuple[str, Path]]:
        with suppress(TypeError):
            file = inspect.getsourcefile(
                inspect.unwrap(getattr(self.function, "func", self.function))
            )
            return [("Solver", Path(file))] if file and Path(file).is_file() else []
        return []

    def check(self, inputs: dict[str, Any]) -> None:
        try:
            signature = inspect.signature(self.function)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(**inputs)
        except TypeError as error:
            raise InputError(
                f"{self.name}{signature} cannot take the inputs {', '.join(inputs)} as keywords: "
                f"{error}. Give its arguments and the inputs the same names."
            ) from error

    def takes(self, name: str) -> bool | None:
        try:
            taken = inspect.signature(self.function).parameters
        except (TypeError, ValueError):
            return None
        if name in taken:
            return True
        return None if any(it.kind is it.VAR_KEYWORD for it in taken.values()) else False

    def prepare(self, folder: Path, inputs: dict[str, Any]) -> list[list[str]]:
        packed = folder.absolute().parent / f".function-{digest(self._packed)}"
        if not packed.exists() or packed.read_bytes() != self._packed:
            with replacing(packed) as scratch:
                scratch.write_bytes(self._packed)
        return [[sys.executable, "-P", "-m", call.__name__, str(packed)]]

    @cached_property
    def _packed(self) -> bytes:
        setting = pickle.dumps((sys.path, str(Path.cwd()), self.outputs))
        module = inspect.getmodule(getattr(self.function, "func", self.function))
        # A module that was loaded from its file's path cannot be imported by name.
        lost = module and not PathFinder.find_spec(module.__name__.partition(".")[0])
        try:
            if lost:
                cloudpickle.register_pickle_by_value(module)
            return setting + cloudpickle.dumps(self.function)
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to another process ({error}). Define it at the top "
                "of a module of its own, or go without `workers` and `timeout`."
            ) from error
        finally:
            if module and lost:
                cloudpickle.unregister_pickle_by_value(module)


class LocalFunction(Function):
    """Called in this process, where it keeps its state and a debugger can reach it."""

    def prepare(self, folder: Path, inputs: dict[str, Any]) -> list[list[str]]:
        return []

    def run(self, folder: Path) -> Ending:
        began = time.monotonic()
        try:
            call.call(self.function, self.outputs, folder.absolute())
        except (Exception, SystemExit):
            (folder / STDERR).write_text(traceback.format_exc(), "utf-8", errors="replace")
            return Ending("it raised an error", None, time.monotonic() - began)
        return Ending("", 0, time.monotonic() - began)


def imported(path: str, base: Path) -> Callable[..., Any]:
    """The function that `module.name` stands for. The module may lie in `base`."""
    module, _, name = path.replace(".py:", ".").replace(":", ".").rpartition(".")
    if str(base) not in sys.path:
        sys.path.insert(0, str(base))
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:
        raise InputError(
            f"Cannot import the function {path}: {type(error).__name__}: {error}. Write it as "
            "module.name, for a file module.py beside the study's own."
        ) from error
