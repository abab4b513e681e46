"""The settings in a user's words."""

import inspect
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

import docstring_parser
import yaml
from lightning import Trainer


def described(config: dict[str, Any]) -> str:
    """Every setting of a parsed config, with its value and its meaning."""
    lines = ["--seed_everything " + _shown(config["seed_everything"])]
    for part in ("data", "model"):
        lines += _described(part, config.get(part), "")
    lines += ["", "Lightning's Trainer:"]
    meanings = meanings_of(Trainer)
    for key, value in config["trainer"].items():
        lines += _described(f"trainer.{key}", value, meanings.get(key, ""))
    return "\n".join(lines)


def _described(key: str, value: Any, meaning: str) -> Iterator[str]:
    owner = value.get("class_path") if isinstance(value, dict) else None
    if owner:
        yield ""
    yield f"--{key} {owner or _shown(value)}"
    yield from textwrap.wrap(meaning, 100, initial_indent="    ", subsequent_indent="    ")
    if owner:
        found = imported(owner)
        meanings = meanings_of(found) if found else {}
        for name, inner in value.get("init_args", {}).items():
            yield from _described(f"{key}.{name}", inner, meanings.get(name, ""))


def meanings_of(owner: type) -> dict[str, str]:
    """By name, the documentation of each argument of a class, and of those that it passes on."""
    texts: dict[str, str] = {}
    names: list[str] = []
    passes_on = True
    for base in owner.__mro__[:-1]:
        init = vars(base).get("__init__")
        for doc in (base.__doc__, init and init.__doc__):
            for entry in docstring_parser.parse(doc or "").params:
                texts.setdefault(entry.arg_name, (entry.description or "").split("\n\n")[0])
        if init and passes_on:
            arguments = list(inspect.signature(init).parameters.values())[1:]
            names += [a.name for a in arguments if a.kind not in (a.VAR_KEYWORD, a.VAR_POSITIONAL)]
            passes_on = any(a.kind == a.VAR_KEYWORD for a in arguments)
    return {name: " ".join(texts.get(name, "").split()) for name in names}


def imported(class_path: str) -> type | None:
    """A class that the parser has imported. Nothing is imported on the word of a message."""
    module, _, name = class_path.rpartition(".")
    found = getattr(sys.modules.get(module), name, None)
    return found if isinstance(found, type) else None


def _shown(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]
