"""jsonargparse's complaints in a user's words.

Its errors carry nothing but text. Only this file reads that text, and the tests provoke each of
`PATTERNS` from the installed release. Text that none matches is passed on, shortened.
"""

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
from intervalprop.config.short_options import CLOSE
from intervalprop.data import DataModule, Field, Generated, Labelled
from intervalprop.data.augmentation import Augmentation
from intervalprop.data.loaders import Loaders
from intervalprop.errors import InputError
from intervalprop.methods import BaseMethod
from intervalprop.optim import SOAP
from intervalprop.problems import Problem
from intervalprop.propagation import Engine

PATTERNS = {
    "key": r'Parser key "([^"]+)"',
    "unknown": r"Option '([^']+)' is not accepted",
    "owner": r"class_path[ =]'([\w.]+)'",
    "stray": r"\Aunrecognized arguments: (\S+)",
    "no value": r"expected one argument",
    "no class": r"Expected a dot import path string: (\S+)",
    "type": r"Expected a <class '(?:[\w.]+\.)?(\w+)'>",
    "value": r"(?m)(?:Got|Given) value: (.*?)(?:\. Got value|$)",
    "noise": r"Does not validate|Subtypes:|Errors:|Given value|Parser key|Problem with|.*NoneType",
}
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
    "model": BaseMethod,
    "model.backbone": Backbone,
    "model.engine": Engine,
}
_LIST = "a list, such as 64,64 or [64]"
_KINDS = {
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "str": "text",
    **dict.fromkeys(["list", "tuple", "Sequence"], _LIST),
}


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


def as_input_error(error: BaseException) -> InputError:
    """jsonargparse wraps our messages, and lists every class and type that it tried."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, InputError):
            return InputError(str(cause))
        cause = cause.__cause__
    return InputError(_reworded(str(error)))


def _reworded(text: str) -> str:
    found = {name: re.findall(pattern, text) for name, pattern in PATTERNS.items()}
    keys = list(dict.fromkeys(found["key"]))
    key = ".".join(keys)
    if found["unknown"]:
        owner = imported(found["owner"][-1]) if found["owner"] else None
        return _unknown(".".join([*keys, found["unknown"][0]]), owner)
    if found["stray"]:
        return _stray(found["stray"][0])
    if found["no value"]:
        return f"A setting has no value after it. {_SEE_HELP}"
    if key and found["no class"]:
        choices = ", ".join(sorted(_concrete(_BASES[key]))) if key in _BASES else ""
        offer = f"Choose one of {choices}" if choices else "Give its full import path"
        return f"{key}: there is no class {found['no class'][0]!r}. {offer}."
    kinds = dict.fromkeys(_KINDS[name] for name in found["type"] if name in _KINDS)
    if key and found["value"] and kinds:
        return f"{key} takes {' or '.join(kinds)}, not {found['value'][0][:100]}."
    lines = [line.strip().removeprefix("- ") for line in text.splitlines()]
    kept = list(dict.fromkeys(x for x in lines if x and not re.match(PATTERNS["noise"], x)))
    return f"{key}{': ' if key else ''}{' '.join((kept or lines)[:6])[:700]} ({_SEE_HELP})"


def _stray(word: str) -> str:
    if word.startswith("--"):
        return _unknown(word[2:].partition("=")[0], None)
    return (
        f"{word!r} belongs to no setting. Each takes one value, as in --data.path runs.csv; "
        "put double quotes around a value with spaces."
    )


def _unknown(key: str, owner: type | None) -> str:
    section, _, name = key.replace("init_args.", "").rpartition(".")
    own = list(meanings_of(owner)) if owner else []
    if owner is Generated and name in meanings_of(Field):
        return f"{key} is for your own files. Use `fit RUNS`, or --config files/table."
    if owner is Labelled and name == "path":
        return (
            "A one-pass model is scored on the boxes that its teacher labelled. Give other runs "
            "to the teacher, which is data.checkpoint in the run's config.yaml."
        )
    known = {
        setting: f"{prefix}.{setting}"
        for prefix, classes in _SECTIONS.items()
        for each in classes
        for setting in meanings_of(each)
        if not (own and prefix == section)
    } | {setting: f"{section}.{setting}" for setting in own}
    known |= {setting: setting for setting in ("ckpt_path", "config", "seed_everything")}
    if close := difflib.get_close_matches(name, known, 1, CLOSE):
        return f"There is no setting {key}. Did you mean --{known[close[0]]}?"
    offer = f"Here {section} has {', '.join(own)}." if own else _SEE_HELP
    return f"There is no setting {key}. {offer}"


def _concrete(base: type) -> set[str]:
    children: list[type] = base.__subclasses__()
    names = {name for child in children for name in _concrete(child)}
    hidden = inspect.isabstract(base) or base.__name__.startswith("_") or base is Loaders
    return names if hidden else names | {base.__name__}
