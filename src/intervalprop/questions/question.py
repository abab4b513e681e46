"""A question: what is known of the inputs, and what the outputs must meet."""

import dataclasses
import difflib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from intervalprop.errors import InputError
from intervalprop.files import names, units
from intervalprop.files.yaml_file import NoRepeats, read_yaml
from intervalprop.questions.arguments import check_units
from intervalprop.questions.categories import number, numbers
from intervalprop.questions.inputs import DECIMAL_COMMAS
from intervalprop.questions.schema import Schema

SUFFIXES = (".yaml", ".yml")
KEYS = (
    "inputs",
    "units",
    "integers",
    "require",
    "minimise",
    "maximise",
    "given",
    "allowed_probability",
)
# What a report is of, and who answers for it.
DOCUMENT_KEYS = ("part", "revision", "author", "checker")
STUDY_KEYS = (
    *("outputs", "function", "command", "templates", "results", "points", "runs"),
    *("tolerance", "budget", "workers", "timeout", "seed"),
    *("steps", "status", "environment", "version"),
)
_SPELLINGS = {"minimize": "minimise", "maximize": "maximise"}
_LISTS = ("require", "given")
_TEXT_KEYS = (*KEYS[1:], *_SPELLINGS, *DOCUMENT_KEYS, "command", "outputs", "templates")
_TEXT_KEYS += ("steps", "status", "environment", "version")
_ADVICE = (
    "Indent with spaces, write paths with /, and put text in quotes if it holds any of [ ] { } , : "
    '|, as in "{{ load }}".'
)


@dataclass(frozen=True)
class Question:
    """The same keys come from a YAML file or from keywords. docs/questions.md describes them.

    Attributes:
        inputs: By name, what `read_input` takes. None if the boxes come from elsewhere.
        study: The keys that only a study needs.
        document: Those that only a report needs.
        path: The file, if there is one.
    """

    inputs: Mapping[str, Any] | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    integers: Sequence[str] = ()
    require: Sequence[str] = ()
    minimise: str | None = None
    maximise: str | None = None
    study: Mapping[str, Any] = field(default_factory=dict)
    document: Mapping[str, str] = field(default_factory=dict)
    path: Path | None = None
    given: Sequence[str] = ()
    allowed_probability: float | None = None

    @classmethod
    def of(cls, inputs: Any = None, /, **keys: Any) -> "Question":
        """`inputs` are a mapping, or the path of a whole question to which the keywords add."""
        if not isinstance(inputs, str | Path):
            return cls().adding({"inputs": inputs} | keys)
        path = Path(inputs).expanduser()
        if not isinstance(given := read_yaml(path, _Loader, _ADVICE), dict):
            raise InputError(f"{path} is no question. It should have the key `inputs`, and others.")
        if not (question := cls(path=path).adding(given)).inputs:
            raise InputError(f"{path} lacks `inputs`. Give each input its range there.")
        return question.adding(keys)

    @property
    def origin(self) -> str:
        return str(self.path or "The question")

    @property
    def folder(self) -> Path:
        """Where the files that it names are sought first."""
        return self.path.parent if self.path else Path()

    @property
    def formulas(self) -> list[str]:
        return [*self.require, *self.given, *filter(None, (self.minimise, self.maximise))]

    def adding(self, keys: Mapping[Any, Any]) -> "Question":
        """Requirements and conditions add to those that it has. Any other key replaces its own."""
        keys = {_SPELLINGS.get(key, key): it for key, it in keys.items() if not self._is_blank(it)}
        for key in keys:
            self._check_key(key)
        own = {key: _checked(key, keys[key]) for key in KEYS if key in keys}
        own |= {key: [*getattr(self, key), *own.get(key, ())] for key in _LISTS}
        study = {**self.study, **{key: keys[key] for key in STUDY_KEYS if key in keys}}
        document = {
            **self.document,
            **{key: str(keys[key]) for key in DOCUMENT_KEYS if key in keys},
        }
        return dataclasses.replace(self, study=study, document=document, **own)

    def labelled(self, schema: Schema) -> Schema:
        """With the question's units, which must agree with any that the model has."""
        known = [*schema.inputs, *schema.outputs, *schema.channels]
        extras = [
            it for it in self.inputs or () if not names.find(units.split(it)[0], schema.inputs)
        ]
        stated = {names.find(name, known + extras) or name: it for name, it in self.units.items()}
        check_units(stated, {name: schema.unit_of(name) for name in known}, self.origin)
        return dataclasses.replace(schema, units=stated | schema.units) if stated else schema

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Errors name the file."""
        try:
            yield
        except InputError as error:
            if self.path is None or str(self.path) in str(error):
                raise
            raise InputError(f"{self.path}: {error}") from error

    def _check_key(self, key: Any) -> None:
        if key not in (known := KEYS + STUDY_KEYS + DOCUMENT_KEYS):
            close = difflib.get_close_matches(str(key), known, 1)
            hint = f"Did you mean `{close[0]}`?" if close else f"It takes {', '.join(known)}."
            raise InputError(f"{self.origin} has the unknown key `{key}`. {hint}")

    @staticmethod
    def _is_blank(value: Any) -> bool:
        return value is None or (isinstance(value, str | tuple) and not value)


def words(key: str, given: Any) -> list[str]:
    listed = [] if given is None else [given] if isinstance(given, str | Path) else given
    is_list = isinstance(listed, list | tuple | set)
    if not is_list or not all(isinstance(word, str | Path) for word in listed):
        raise InputError(f"`{key}` takes a list of texts, not {str(given)[:60]}.")
    return list(map(str, listed))


def _checked(key: str, value: Any) -> Any:
    if key in ("inputs", "units"):
        if not isinstance(value, Mapping):
            example = "range, as in {load: [900, 1100]}" if key == "inputs" else "unit: {load: N}"
            raise InputError(f"`{key}` gives each name its {example}.")
        return {str(name): it if key == "inputs" else str(it or "") for name, it in value.items()}
    if key == "integers":
        return words(key, value)
    if key == "allowed_probability":
        return _probability(value)
    formulas = _rejoined(words(key, value))
    if key not in _LISTS and len(formulas) > 1:
        raise InputError(f"`{key}` takes one objective. Turn the others into requirements.")
    return formulas if key in _LISTS else next(iter(formulas), None)


def _probability(value: Any) -> float:
    found = re.fullmatch(r"(.*?)\s*(%|ppm)?", str(value).strip())
    share = number(found[1]) * {"%": 1e-2, "ppm": 1e-6}.get(found[2], 1) if found else 0
    if not 0 < share < 1:
        raise InputError(
            f"`allowed_probability` lies between 0 and 1, as 1e-4 or 0.5% do, not at {value}."
        )
    return share


def _rejoined(parts: list[str]) -> list[str]:
    """YAML splits `[max(a, b) <= 1]` at the comma."""
    joined: list[str] = []
    for part in parts:
        if joined and joined[-1].count("(") > joined[-1].count(")"):
            tight = joined[-1][-1].isdigit() and part[:1].isdigit()
            joined[-1] += f",{part}" if tight else f", {part}"
        elif joined and part.isdecimal():
            raise InputError(f"'{joined[-1]},{part}' {DECIMAL_COMMAS}")
        else:
            joined.append(part)
    return joined


class _Loader(NoRepeats, yaml.SafeLoader):
    """Reads what its writer meant: `no` is a word, 010 is ten, and a formula is text."""

    def construct_document(self, node: yaml.Node) -> Any:
        for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
            for part in _parts(value):
                if key.value in _TEXT_KEYS:
                    _as_text(part)
                elif key.value == "inputs":
                    _as_typed(part)
                elif isinstance(part, yaml.ScalarNode):
                    _in_decimal(part)
        return super().construct_document(node)

    def construct_truth(self, node: yaml.ScalarNode) -> bool | str:
        word = node.value.lower()
        return word == "true" if word in ("true", "false") else node.value


_Loader.add_constructor("tag:yaml.org,2002:bool", _Loader.construct_truth)


def _parts(node: yaml.Node) -> list[yaml.Node]:
    """The node and all within it, each once even if aliases repeat it."""
    found, waiting = {}, [node]
    while waiting:
        if id(part := waiting.pop()) not in found:
            found[id(part)] = part
            if isinstance(part, yaml.MappingNode):
                waiting += itertools.chain(*part.value)
            elif isinstance(part, yaml.SequenceNode):
                waiting += part.value
    return list(found.values())


def _as_text(node: yaml.Node) -> None:
    if isinstance(node, yaml.ScalarNode) and node.value and not node.tag.endswith("merge"):
        node.tag = "tag:yaml.org,2002:str"


def _in_decimal(node: yaml.ScalarNode) -> None:
    if re.fullmatch(r"0\d+", node.value) and not node.style:
        node.tag, node.value = "tag:yaml.org,2002:int", str(int(node.value))
    elif ":" in node.value:
        _as_text(node)


def _as_typed(node: yaml.Node) -> None:
    """No octal, base 60, dates or `null`; and no decimal commas taken for those of a list."""
    if isinstance(node, yaml.MappingNode):
        for key, _ in node.value:
            _as_text(key)
    elif isinstance(node, yaml.ScalarNode):
        if re.match(r"[-+]?0\d+$|.*:", node.value) or node.tag.endswith(("timestamp", "null")):
            _as_text(node)
    elif node.value and all(isinstance(it, yaml.ScalarNode) for it in node.value):
        texts = [it.value for it in node.value]
        if any(";" in text for text in texts) and texts[0].lstrip("+-\u2212")[:1].isdigit():
            node.value = [yaml.ScalarNode("tag:yaml.org,2002:str", ",".join(texts))]
        elif _has_decimal_commas(node.value):
            line = node.start_mark.line + 1
            raise InputError(
                f"line {line}: a list of the numbers {', '.join(texts)} {DECIMAL_COMMAS}"
            )


def _has_decimal_commas(items: list[yaml.ScalarNode]) -> bool:
    """As in `[60,5, 80,5]`, where only some commas lie between digits; or in `[60,5,80,5]`, where
    the numbers are in no order."""
    tight = [
        left.end_mark.index + 1 == right.start_mark.index
        and re.fullmatch(r"[^.]*\d", left.value) is not None
        and re.match(r"\d+(?![\d.])", right.value) is not None
        for left, right in itertools.pairwise(items)
    ]
    sizes = numbers([item.value for item in items])
    if not any(tight) or not sizes:
        return False
    spaced = any(a.end_mark.index + 1 < b.start_mark.index for a, b in itertools.pairwise(items))
    disordered = sizes != sorted(sizes) and sizes != sorted(sizes, reverse=True)
    return spaced or (all(tight) and disordered)
