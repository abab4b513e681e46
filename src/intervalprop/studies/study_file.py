"""A study's YAML file, read as its writer meant it."""

from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from intervalprop.errors import InputError


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and keeps the words of a command and `no` or `on` as typed."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = Counter(str(key.value) for key, _ in node.value)
        if twice := [key for key, count in keys.items() if count > 1]:
            raise yaml.YAMLError(f"`{twice[0]}` is given twice")
        for key, value in node.value:
            if key.value in ("command", "outputs", "templates"):
                _as_typed(value)
        return super().construct_mapping(node, deep)

    def construct_truth(self, node: yaml.ScalarNode) -> bool | str:
        return (
            node.value.lower() == "true" if node.value.lower() in ("true", "false") else node.value
        )


_Loader.add_constructor("tag:yaml.org,2002:bool", _Loader.construct_truth)


def _as_typed(node: yaml.Node) -> None:
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _as_typed(item)
    elif isinstance(node, yaml.ScalarNode) and node.value:
        node.tag = "tag:yaml.org,2002:str"


def load(path: Path) -> dict[Any, Any]:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Name the study's YAML file.")
    content = path.read_bytes()
    try:
        try:
            given = yaml.load(content, _Loader)
        except yaml.reader.ReaderError:
            given = yaml.load(content.decode("cp1252"), _Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where, problem = f", line {mark.line + 1}" if mark else "", getattr(error, "problem", error)
        raise InputError(
            f"{path}{where} is not valid YAML: {problem}. Indent with spaces, and put a word "
            'with braces or a colon in quotes, as in "{{ load }}"; write paths with /.'
        ) from error
    if not isinstance(given, dict):
        raise InputError(f"{path} is no study. It should have the keys `inputs` and `outputs`.")
    return given
