"""A benchmark's config, expanded into cells."""

import functools
import hashlib
import itertools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from intervalprop.config.bundled import config_text, find_config, read_yaml
from intervalprop.errors import InputError

_SETTINGS = ("ideal", "augmented", "pointwise")
_DEFAULTS = {"setting": "ideal", "n_train": None, "seed": 0}
_FIXED = ("problem", "setting", "n_train", "method", "seed")
# Thousands of cells share a few configs.
_loaded = functools.cache(yaml.safe_load)


@dataclass(frozen=True)
class Cell:
    """One run. It carries its configs' text, so that a worker needs none of the user's files.

    Attributes:
        labels: Problem, setting, n_train, method, seed, and each further axis that varies.
        configs: The YAML of the method's config and of any overlay.
        options: Command-line settings on top of them.
    """

    labels: dict[str, Any]
    configs: tuple[str, ...]
    options: tuple[str, ...]

    @functools.cached_property
    def key(self) -> str:
        """A file name that changes whenever the run would."""
        content = json.dumps([list(map(_loaded, self.configs)), self.options], default=str)
        name = "-".join(Path(str(self.labels[label])).name for label in _FIXED)
        return f"{name}-{hashlib.sha256(content.encode()).hexdigest()[:10]}"


def cells_of(path: Path) -> list[Cell]:
    """The file holds one grid, or a list of them under `grids`."""
    config = read_yaml(path)
    grids = config.get("grids", [config]) if isinstance(config, dict) else None
    if not isinstance(grids, list) or not all(isinstance(grid, dict) for grid in grids):
        raise InputError(f"{path} must map axes, such as problem and method, to their values.")
    # Keys beside `grids` apply to each of them.
    shared = {key: value for key, value in config.items() if key != "grids"}
    cells = [cell for grid in grids for cell in _expand(_DEFAULTS | shared | grid, path)]
    return list({cell.key: cell for cell in cells}.values())


def _expand(grid: dict[str, Any], path: Path) -> list[Cell]:
    if missing := [axis for axis in _FIXED if axis not in grid]:
        raise InputError(f"{path} has no `{missing[0]}` axis.")
    axes = {key: value if isinstance(value, list) else [value] for key, value in grid.items()}
    further = [key for key in axes if key not in _FIXED]
    for key, values in axes.items():
        if not values or (key in further and not key.startswith(("model.", "data.", "trainer."))):
            raise InputError(
                f"{path}: `{key}` must have a value, and be one of {', '.join(_FIXED)} or a "
                "setting such as model.backbone.hidden."
            )
    shown = [*_FIXED, *(key for key in further if len(axes[key]) > 1)]
    cells, text_of = [], functools.cache(config_text)
    for combination in itertools.product(*axes.values()):
        cell = dict(zip(axes, combination, strict=True))
        if cell["setting"] not in _SETTINGS:
            raise InputError(f"{path}: the setting {cell['setting']!r} is none of {_SETTINGS}.")
        names = [cell["method"], *(["augment"] if cell["setting"] == "augmented" else [])]
        configs = [find_config(f"configs/{cell['problem']}/{name}.yaml") for name in names]
        settings = {"seed_everything": cell["seed"]} | {key: cell[key] for key in further}
        if cell["n_train"] is not None:
            settings["data.n_train"] = cell["n_train"]
        if cell["setting"] == "pointwise" and "data.path" not in cell:
            settings["data.pointwise"] = True
        options = tuple(f"--{key}={_text(value)}" for key, value in settings.items())
        labels = {key: _text(cell[key]) if key in further else cell[key] for key in shown}
        cells.append(Cell(labels, tuple(map(text_of, configs)), options))
    return cells


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
