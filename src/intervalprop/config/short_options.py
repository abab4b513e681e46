"""`fit RUNS --outputs a,b`: short names for the settings of the config files/auto."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from intervalprop.config.arguments import options_in, sorted_out
from intervalprop.errors import InputError

# By option: the setting that it stands for, its value in the help, and its meaning.
SHORT = {
    "--outputs": ("data.outputs", "A,B", "the columns, arrays or result variables to bound"),
    "--inputs": ("data.inputs", "X,Y", "default: all else but labels, dates and constants"),
    "--coordinates": ("data.coordinates", "NAME", "the array or file with a field's points"),
    "--channel-axis": ("data.channel_axis", "N", "the axis of a field that counts components"),
    "--integers": ("data.integers", "K,N", "the inputs that take whole numbers only"),
    "--sentinels": ("data.sentinels", "V,W", "the values that mark a failed run, or: none"),
    "--status": ("data.status", "NAME=VALUE", "the column and value of a good run, or: none"),
    "--steps": ("data.steps", "WHICH", "of result files: last, all, a number or time=VALUE"),
    "--encoding": ("data.encoding", "NAME", "that of a text file, if its names come out wrong"),
    "--caution": ("model.caution", "N", "the allowance for error, in standard deviations"),
    "--root": ("trainer.default_root_dir", "FOLDER", "the runs' folder (default: mlruns)"),
}
# How like a setting a word must be, to be taken for a slip of the pen.
CLOSE = 0.75
_NUMBERS = {"--channel-axis": (int, "a whole number"), "--caution": (float, "a number")}
# What the parser reads as no value.
_NULLS = ("", "null", "Null", "NULL", "~")
_FLAGS = ("--one-pass", "--trust", "--help-all", "--print_config")


@dataclass(frozen=True)
class FitCommand:
    """`settings` hold long names only, and `runs` is the file that was named without an option."""

    settings: list[str]
    runs: Path | None
    output: Path | None
    one_pass: bool

    def keywords(self) -> dict[str, Any] | None:
        """Those of `intervalprop.fit` that it gives; None if only the full parser can tell."""
        configs, words, names = sorted_out(self.settings)
        short = {f"--{setting}": option for option, (setting, *_) in SHORT.items()}
        given: dict[str, Any] = {short[option]: it for option, it in names.items()}
        for option, values, _ in options_in(words):
            if option not in short or len(values) != 1 or values[0] in _NULLS:
                return None
            given[short[option]] = _typed(short[option], values[0])
        given.pop("--root", None)
        return None if configs else {key[2:].replace("-", "_"): it for key, it in given.items()}


def _typed(option: str, text: str) -> Any:
    kind, called = _NUMBERS.get(option, (str, ""))
    try:
        return kind(text)
    except ValueError:
        raise InputError(f"{option} takes {called}, not {text}.") from None


def expanded(words: Sequence[str]) -> FitCommand:
    words, settings = _rejoined(words), list[str]()
    runs, output = _take_runs(words), None
    while words:
        word = words.pop(0)
        option, equals, value = word.partition("=")
        if option == "-o" or (option == "--output" and ".ckpt" in (value or "".join(words[:1]))):
            if not (value := value or (words.pop(0) if words else "")):
                raise InputError("-o needs a file name, such as -o model.ckpt.")
            output = Path(value)
        elif option in SHORT:
            if not equals and (not words or words[0].startswith("--") or words[0] == "-o"):
                raise InputError(f"{option} needs a value: {option} {SHORT[option][1]}.")
            settings.append(f"--{SHORT[option][0]}{equals}{value}")
        else:
            _refuse_misspelt(option)
            settings.append(word)
    one_pass = "--one-pass" in settings
    settings = [word for word in settings if word != "--one-pass"]
    return FitCommand(settings, Path(runs) if runs else None, output, one_pass)


def _refuse_misspelt(option: str) -> None:
    known = [it[2:] for it in (*SHORT, "--one-pass")]
    if option.startswith("--") and "." not in option and option[2:] not in known:
        for close in difflib.get_close_matches(option[2:], known, 1, CLOSE):
            raise InputError(f"There is no setting {option[2:]}. Did you mean --{close}?")


def _rejoined(words: Sequence[str]) -> list[str]:
    """A shell splits `a, b` at the space."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1].endswith(",") and not word.startswith("-"):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def _take_runs(words: list[str]) -> str | None:
    """The first word, or else an existing file that is no option's value."""
    for index, word in enumerate(words):
        before = words[index - 1] if index else ""
        is_value = before.startswith("-") and "=" not in before and before not in _FLAGS
        if not word.startswith("-") and (not index or (not is_value and _is_data(word))):
            return words.pop(index)
    return None


def _is_data(word: str) -> bool:
    return Path(word).suffix not in (".yaml", ".yml") and Path(word).exists()
