"""Finding and reading a config: the user's own, or one that ships with the package."""

from pathlib import Path
from typing import Any

import yaml

from intervalprop.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# In a wheel they lie in the package; in a checkout, beside src/.
BUNDLED = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"
)


def find_config(name: str) -> Path:
    """The user's file if it exists, or else the bundled one, as in `poisson/crown`."""
    relative = name.removeprefix("./").removeprefix("configs/")
    for path in (
        Path(name),
        Path(f"{name}.yaml"),
        BUNDLED / relative,
        BUNDLED / f"{relative}.yaml",
    ):
        if path.is_file():
            return path
    group = BUNDLED / Path(relative).parent.name
    near = sorted(path.stem for path in group.glob("*.yaml"))
    offer = f"{group.name}/ has {', '.join(near)}" if near else "Try poisson/naive or files/table"
    raise InputError(f"There is no config {name!r}, as a file or bundled. {offer}.")


def read_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return yaml.safe_load(file)
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from error
