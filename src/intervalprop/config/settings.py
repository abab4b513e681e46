"""The settings in a user's words: their help, and what is wrong with one."""

import difflib
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

import docstring_parser
import yaml
from lightning import Trainer

from intervalprop.backbones import Backbone
from intervalprop.data import DataModule, Field, Generated
from intervalprop.data.augmentation import Augmentation
from intervalprop.errors import InputError
from intervalprop.methods import Method
from intervalprop.optim import SOAP
from intervalprop.problems import Problem
from intervalprop.propagation import Engine

_SEE_HELP = "--help-all describes the settings."
_SECTIONS: dict[str, list[type]] = {
    "data": [Field, Generated],
    "model.optimizer": [SOAP],
    "trainer": [Trainer],
}
_BASES: dict[str, type] = {
    "data": DataModule,
    "data.augmentation": Augmentation,
    "data.problem": Problem,
    "model": Method,
    "model.backbone": Backbone,
    "model.engine": Engine,
}
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "str": "text",
    "list": "a list in brackets, such as '[64,64]'",
}


def described(config: dict[str, Any]) -> str:
    """Every setting of a parsed config, with its value and its meaning."""
    lines = ["--seed_everything " + _shown(config["seed_everything"])]
    for part in ("data", "model"):
        lines += _described(part, config.get(part), "")
    lines += ["", "Lightning's Trainer:"]
    meanings = _meanings(Trainer)
    for key, value in config["trainer"].items():
        lines += _described(f"trainer.{key}", value, meanings.get(key, ""))
    return "\n".join(lines)


def as_input_error(error: BaseException) -> InputError:
    """jsonargparse wraps our messages, and lists every class and type that it tried."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, InputError):
            return InputError(str(cause))
        cause = cause.__cause__
    text = str(error)
    keys = list(dict.fromkeys(re.findall(r'Parser key "([^"]+)"', text)))
    key = ".".join(keys)
    if unknown := re.search(r"Option '([^']+)' is not accepted", text):
        owners = re.findall(r"class_path[ =]'([\w.]+)'", text)
        return InputError(_unknown(".".join([*keys, unknown[1]]), owners[-1] if owners else ""))
    if stray := re.match(r"unrecognized arguments: (\S+)", text):
        if stray[1].startswith("--"):
            return InputError(_unknown(stray[1][2:].partition("=")[0], ""))
        return InputError(
            f"{stray[1]!r} belongs to no setting. Each takes one value, as in --data.path "
            "runs.csv; quote a list, or a value with spaces."
        )
    if "expected one argument" in text:
        return InputError(f"A setting has no value after it. {_SEE_HELP}")
    if key and (name := re.search(r"Expected a dot import path string: (\S+)", text)):
        choices = ", ".join(sorted(_concrete(_BASES[key]))) if key in _BASES else ""
        offer = f"Choose one of {choices}" if choices else "Give its full import path"
        return InputError(f"{key}: there is no class {name[1]!r}. {offer}.")
    types = re.findall(r"Expected a <class '(?:[\w.]+\.)?(\w+)'>", text)
    kinds = [
        _KINDS.get(name.replace("Sequence", "list").replace("tuple", "list")) for name in types
    ]
    value = re.search(r"(?:Got|Given) value: (.*?)(?:\. Got value|$)", text, re.MULTILINE)
    if key and value and any(kinds):
        wanted = " or ".join(dict.fromkeys(filter(None, kinds)))
        return InputError(f"{key} takes {wanted}, not {value[1][:100]}.")
    lines = [line.strip().removeprefix("- ") for line in text.splitlines()]
    noise = re.compile(
        r"Does not validate|Subtypes:|Errors:|Given value|Parser key|Problem with|.*NoneType.*|$"
    )
    kept = list(dict.fromkeys(line for line in lines if not noise.match(line))) or lines
    return InputError(f"{key}{': ' if key else ''}{' '.join(kept[:6])[:700]} ({_SEE_HELP})")


def _unknown(key: str, class_path: str) -> str:
    section, _, name = key.replace("init_args.", "").rpartition(".")
    owner = _imported(class_path)
    own = list(_meanings(owner)) if owner else []
    if owner is Generated and name in _meanings(Field):
        return f"{key} is for your own files. Use --config files/table or files/field."
    known = {
        setting: f"{prefix}.{setting}"
        for prefix, classes in _SECTIONS.items()
        for each in classes
        for setting in _meanings(each)
        if not (own and prefix == section)
    } | {setting: f"{section}.{setting}" for setting in own}
    known |= {setting: setting for setting in ("ckpt_path", "config", "seed_everything")}
    if close := difflib.get_close_matches(name, known, 1, 0.75):
        return f"There is no setting {key}. Did you mean --{known[close[0]]}?"
    offer = f"Here {section} has {', '.join(own)}." if own else _SEE_HELP
    return f"There is no setting {key}. {offer}"


def _described(key: str, value: Any, meaning: str) -> Iterator[str]:
    owner = value.get("class_path") if isinstance(value, dict) else None
    if owner:
        yield ""
    yield f"--{key} {owner or _shown(value)}"
    yield from textwrap.wrap(meaning, 100, initial_indent="    ", subsequent_indent="    ")
    if owner:
        found = _imported(owner)
        meanings = _meanings(found) if found else {}
        for name, inner in value.get("init_args", {}).items():
            yield from _described(f"{key}.{name}", inner, meanings.get(name, ""))


def _meanings(owner: type) -> dict[str, str]:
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


def _imported(class_path: str) -> type | None:
    """A class that the parser has imported. Nothing is imported on the word of a message."""
    module, _, name = class_path.rpartition(".")
    found = getattr(sys.modules.get(module), name, None)
    return found if isinstance(found, type) else None


def _concrete(base: type) -> set[str]:
    children: list[type] = base.__subclasses__()
    names = {name for child in children for name in _concrete(child)}
    hidden = inspect.isabstract(base) or base.__name__.startswith("_")
    return names if hidden else names | {base.__name__}


def _shown(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]
