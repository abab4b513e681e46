"""An engine from the words of a command line."""

import inspect
import json

from intervalprop import propagation
from intervalprop.errors import InputError
from intervalprop.propagation.engine import Engine


def named_engine(words: list[str] | None) -> Engine | None:
    if not words:
        return None
    name, *settings = words
    choices = ["IBP", "CROWN", "AutoLiRPA", "GradientSearch", "COBYLA"]
    match = [choice for choice in choices if choice.lower() == name.rpartition(".")[2].lower()]
    if not match:
        raise InputError(f"There is no engine {name!r}. Choose one of {', '.join(choices)}.")
    engine = getattr(propagation, match[0])
    keys = list(inspect.signature(engine).parameters)
    pairs = [setting.partition("=")[::2] for setting in settings]
    for key, text in pairs:
        if key not in keys:
            offer = f"It has {', '.join(keys)}" if keys else "It has none"
            raise InputError(f"{match[0]} has no setting {key!r}. {offer}; write KEY=VALUE.")
        if not text:
            raise InputError(f"--engine: {key} needs a value. Write {key}=VALUE, without spaces.")
    try:
        return engine(**{key: _value(text) for key, text in pairs})
    except (TypeError, ValueError) as error:
        raise InputError(f"--engine {' '.join(words)}: {error}") from error


def _value(text: str) -> object:
    try:
        return json.loads(text.lower())
    except ValueError:
        return text
