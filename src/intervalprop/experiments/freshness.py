"""What a cell's result rests on besides its settings: the code and the data."""

import ast
import hashlib
import importlib.util
import json
import re
import sysconfig
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

import yaml

from intervalprop.errors import InputError
from intervalprop.experiments.grid import Cell
from intervalprop.experiments.worker import job_of

_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = ("torch", "lightning", "numpy", "scipy")
_INSTALLED = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")]


class Stamps:
    """Gives each cell a digest that changes with the code that it runs or the files it reads."""

    def __init__(self) -> None:
        versions = [metadata.version(name) for name in _LIBRARIES]
        self._own = [_digest(_PACKAGE.rglob("*.py")), *versions]
        self._modules: dict[str, str] = {}
        self._data: dict[str, str] = {}

    def __call__(self, cell: Cell) -> str:
        configs = [yaml.safe_load(text) for text in cell.configs]
        values = [option.partition("=")[2] for option in cell.options]
        named = re.findall(r"\b([^\W\d]\w*)\.[^\W\d]", json.dumps([configs, values]))
        for name in set(named) - self._modules.keys():
            self._modules[name] = _digest(_sources(name, set()))
        options = [option for option in cell.options if option.startswith("--data")]
        data = json.dumps([[config.get("data") for config in configs], options])
        if data not in self._data:
            self._data[data] = _contents(cell) if re.search(r'[".]path["=]', data) else ""
        parts = [self._own, self._data[data], [self._modules[name] for name in sorted(set(named))]]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]


def _contents(cell: Cell) -> str:
    """The data as they are read, since a table may name further files."""
    try:
        splits = job_of(cell, Path()).data.splits
    except (InputError, OSError):
        return "unreadable"
    mesh = hashlib.sha256(splits.schema.coordinates.numpy().tobytes()).hexdigest()
    return "".join([mesh, *(part.digest() for part in (splits.train, splits.val, splits.test))])


def _sources(module: str, found: set[Path]) -> set[Path]:
    """The files of a top-level module and of the user's modules that it imports. None is run."""
    try:
        spec = None if module in ("intervalprop", *_LIBRARIES) else importlib.util.find_spec(module)
    except (ImportError, ValueError):
        return found
    if spec is None:
        return found
    folders = spec.submodule_search_locations or []
    paths = [path for folder in folders for path in Path(folder).rglob("*.py")]
    for path in paths or ([Path(spec.origin or "")] if spec.has_location else []):
        if path not in found:
            found.add(path)
            for name in filter(_is_local, _imports(path)):
                _sources(name, found)
    return found


def _imports(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return {name.partition(".")[0] for name in names}


def _is_local(module: str) -> bool:
    spec = None if module == "__main__" else importlib.util.find_spec(module)
    places = [spec.origin, *(spec.submodule_search_locations or [])] if spec else []
    paths = [Path(place).resolve() for place in places if place]
    return not any(path.is_relative_to(folder) for path in paths for folder in _INSTALLED)


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()
