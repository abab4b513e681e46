"""A study's YAML file, read as its writer meant it."""

from pathlib import Path
from typing import Any

import yaml

from intervalprop.errors import InputError
from intervalprop.files.yaml_file import NoRepeats, read_yaml


class _Loader(NoRepeats, yaml.SafeLoader):
    """Keeps the words of a command, and `no` or `on`, as typed."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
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
    advice = 'Indent with spaces, write paths with /, and put braces in quotes: "{{ load }}".'
    given = read_yaml(path, _Loader, advice)
    if not isinstance(given, dict):
        raise InputError(f"{path} is no study. It should have the keys `inputs` and `outputs`.")
    return given
