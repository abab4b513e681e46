"""A command line as users type it, rewritten as the parser needs it."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import yaml

from intervalprop.config.bundled import config_text, find_config
from intervalprop.errors import InputError

_CONFIG = ("-c", "--config")
_NAME_LISTS = ("--data.inputs", "--data.outputs", "--data.integers", "--data.sentinels")
_OTHER_LISTS = (".outputs", ".callbacks", ".candidates")
_NUMBERS = re.compile(r"[-+.\deE]*\d\.?(, ?[-+.\deE]*\d\.?)+")
_PARTS = ("data", "model")


def normalised(args: Sequence[str], stored: dict[str, Any] | None) -> list[str]:
    """The checkpoint's `stored` config, then the other configs, then the settings.

    Column names are gathered from every mention, and kept from being read as YAML.
    """
    configs, settings, names = sorted_out(args)
    if not stored:
        _require_classes(configs, settings)
    texts = [json.dumps(stored)] if stored else []
    texts += [_checked(name)[0] for name in configs]
    return [
        *(word for text in texts for word in ("--config", text)),
        *settings,
        *(
            f"{option}={it if isinstance(it, str) else json.dumps(it, ensure_ascii=False)}"
            for option, it in names.items()
        ),
    ]


def sorted_out(args: Sequence[str]) -> tuple[list[str], list[str], dict[str, str | list[str]]]:
    """The configs, the other settings' words, and by option the names that it lists."""
    configs: list[str] = []
    settings: list[str] = []
    names: dict[str, list[str]] = {}
    for option, values, words in options_in(args):
        if option.endswith("+") and option[:-1] in _NAME_LISTS:
            raise InputError(f"List all the names at once: {option[:-1]} a,b.")
        if option not in (*_CONFIG, *_NAME_LISTS):
            settings += _bracketed(option, values, words)
        elif not values:
            example = "poisson/naive" if option in _CONFIG else "a,b"
            raise InputError(f"{option} needs a value, such as {option} {example}.")
        elif option in _CONFIG:
            configs += values
        else:
            # A shell splits `[a, b]` at the space.
            split = values[0].startswith("[") and values[-1].endswith("]")
            names.setdefault(option, []).extend([" ".join(values)] if split else values)
    return configs, settings, {option: _as_value(given) for option, given in names.items()}


def options_in(args: Sequence[str]) -> list[tuple[str, list[str], list[str]]]:
    """Each option with its values, and the words that gave them."""
    found: list[tuple[str, list[str], list[str]]] = []
    for arg in args:
        option, equals, value = arg.partition("=")
        if not found or arg.startswith("--") or option == "-c":
            found.append((option.replace(".init_args.", "."), [value] if equals else [], [arg]))
        else:
            found[-1][1].append(arg)
            found[-1][2].append(arg)
    return found


def _bracketed(option: str, values: list[str], words: list[str]) -> list[str]:
    """`64,64` as `[64,64]`. Text may hold a comma, so only numbers and known lists are taken."""
    value = values[0] if len(values) == 1 and option != "--data.path" else ""
    named = option.endswith(_OTHER_LISTS) and re.fullmatch(r"[^\[{]+,.+", value)
    single = option.endswith(".candidates") and re.fullmatch(r"[\w.]+", value) and value != "null"
    if named or single or _NUMBERS.fullmatch(value):
        return [f"{words[0].partition('=')[0]}=[{value}]"]
    return words


def _checked(name: str) -> tuple[str, dict[str, Any]]:
    """A config's text and content. The parser's own complaints do not name the file."""
    text = config_text(path := find_config(name))
    if not isinstance(content := yaml.safe_load(text), dict):
        raise InputError(f"{path} holds no settings. A run's config.yaml shows the form.")
    return text, content


def _require_classes(configs: list[str], settings: list[str]) -> None:
    """The data and the method must be chosen before any setting of theirs."""
    options = {word.partition("=")[0] for word in settings}
    if not configs:
        if {"--data", "--model", "--data.help", "--model.help"} & options:
            return
        raise InputError(
            "Name your file of runs: intervalprop fit RUNS --outputs a,b. Or give a config, such "
            "as --config files/table or poisson/naive. To go on from a run: --ckpt_path "
            "RUN/last.ckpt."
        )
    chosen: set[str] = set()
    for name in configs:
        content = _checked(name)[1]
        if content.keys() & {"problem", "method", "setting"}:
            raise InputError(f"{name} is a grid of runs. Give it to `intervalprop benchmark`.")
        for part in _PARTS:
            section = content.get(part)
            if isinstance(section, str) or (isinstance(section, dict) and "class_path" in section):
                chosen.add(part)
            elif section and part not in chosen:
                raise InputError(
                    f"{name} only changes another config: its `{part}` has no class_path. Give a "
                    f"complete one first, as in --config poisson/naive --config {name}."
                )
    for part in _PARTS:
        if part not in chosen and not {f"--{part}", f"--{part}.help"} & options:
            raise InputError(
                f"{configs[-1]} has no `{part}` section. Add one, or give a complete config "
                f"first, as in --config poisson/naive --config {configs[-1]}."
            )


def _as_value(texts: list[str]) -> str | list[str]:
    """One ordinary name as it is, and anything else as a list."""
    with suppress(yaml.YAMLError):
        if len(texts) == 1 and yaml.load(texts[0], yaml.BaseLoader) == texts[0]:
            return texts[0]
    return [name for text in texts for name in _names(text)]


def _names(text: str) -> list[str]:
    """`[1,on,s [MPa]]` is three names, and `S: Mises` is one."""
    if not (text.startswith("[") and text.endswith("]")):
        return [text]
    with suppress(yaml.YAMLError):
        names = yaml.load(text, yaml.BaseLoader)
        if all(isinstance(name, str) for name in names):
            return names
    return text[1:-1].split(",")
