"""Finding and reading a config: the user's own, or one that ships with the package."""

import json
import locale
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from intervalprop.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# In a wheel they lie in the package; in a checkout, beside src/.
BUNDLED = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"
)
_SUFFIXES = (".yaml", ".yml", ".json")


def find_config(name: str) -> Path:
    """The user's file if it exists, or else the bundled one, as in `poisson/crown`."""
    relative = name.replace("\\", "/").removeprefix("./").removeprefix("configs/")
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
    offer = f"{group.name}/ has {', '.join(near)}" if near else "Try poisson/naive or files/auto"
    raise InputError(f"There is no config {name!r}, as a file or bundled. {offer}.")


def read_yaml(path: Path) -> Any:
    return yaml.safe_load(config_text(path))


def config_text(path: Path) -> str:
    """A config as the parser should get it, which would read any file in the locale's encoding."""
    try:
        root = _composed(path)
        text = "" if root is None else yaml.serialize(root, allow_unicode=True)
        yaml.safe_load(text)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from error
    return text


def _composed(path: Path) -> yaml.Node | None:
    return _with_parts(yaml.compose(_decoded(path.read_bytes()), yaml.SafeLoader), path.parent)


def _with_parts(node: yaml.Node | None, folder: Path) -> yaml.Node | None:
    """A section may be the name of another config, beside this one."""
    if isinstance(node, yaml.MappingNode):
        node.value = [
            (key, value if key.value == "path" else _with_parts(value, folder))
            for key, value in node.value
        ]
    names_part = isinstance(node, yaml.ScalarNode) and node.value.endswith(_SUFFIXES)
    if node and names_part and (folder / node.value).is_file():
        return _composed(folder / node.value) or node
    return node


def _decoded(content: bytes) -> str:
    """UTF-8, the UTF-16 that PowerShell's `>` writes, or an editor's code page."""
    for encoding in (json.detect_encoding(content), locale.getencoding()):
        with suppress(UnicodeError):
            return content.decode(encoding)
    return content.decode("cp1252", "replace")
