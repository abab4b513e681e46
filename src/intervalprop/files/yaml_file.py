"""A YAML file that a person wrote."""

from collections import Counter
from pathlib import Path
from typing import Any

import yaml
from yaml.constructor import BaseConstructor

from intervalprop.errors import InputError


class NoRepeats(BaseConstructor):
    """For a loader to inherit first. A second `require` would silently replace the first."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = Counter(str(key.value) for key, _ in node.value)
        if twice := [key for key, count in keys.items() if count > 1]:
            raise yaml.YAMLError(f"`{twice[0]}` is given twice")
        return super().construct_mapping(node, deep)


def read_yaml(path: Path, loader: Any, advice: str) -> Any:
    """In UTF-8, UTF-16 or the Western code page of Windows. `advice` follows an error of syntax."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    content = path.read_bytes()
    try:
        try:
            return yaml.load(content, loader)
        except yaml.reader.ReaderError:
            return yaml.load(content.decode("cp1252"), loader)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read. {advice}") from None
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where, problem = f", line {mark.line + 1}" if mark else "", getattr(error, "problem", error)
        raise InputError(f"{path}{where} is not valid YAML: {problem}. {advice}") from error
