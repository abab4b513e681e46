"""Choose the inputs among the columns, and say what was made of the others."""

from dataclasses import dataclass, field

import numpy as np

from intervalprop.errors import InputError, counted
from intervalprop.files import Source, naming
from intervalprop.files import names as spelling
from intervalprop.questions.schema import Schema
from intervalprop.runs.columns import Column, Kind, kind_of, numbers_runs
from intervalprop.runs.options import option
from intervalprop.runs.rows import RowLedger
from intervalprop.runs.trend import Inputs, Values, follows

_MOST_NAMES = 40


@dataclass
class Choice:
    """The inputs, whose categories are numbered, and the kind of each column that is none."""

    columns: list[Column]
    categories: dict[str, list[str]] = field(default_factory=dict)
    unused: dict[str, Kind] = field(default_factory=dict)
    constants: dict[str, float | str] = field(default_factory=dict)


def named(columns: list[Column], good: np.ndarray, known: dict[str, list[str]] | None) -> Choice:
    """The user's own inputs. Those of mostly text are categories, unless a model says which are."""
    if known is None:
        texts = [it for it in columns if _is_text(it, good)]
        known = {column.name: column.levels(good) for column in texts}
    coded = [it.as_category(known[it.name]) if it.name in known else it for it in columns]
    return Choice(coded, known)


def _is_text(column: Column, good: np.ndarray) -> bool:
    worded = column.words is not None or column.source.is_categorical(column.name)
    if not worded or column.rows != len(good) or column.problem or not column.is_scalar:
        return False
    return not column.finite[good].any() or kind_of(column, good) is Kind.CATEGORY


def guessed(columns: list[Column], results: list[str], ledger: RowLedger, y: Values) -> Choice:
    """`results` are the columns that stand after an output, and `y` is one for each run."""
    good = ledger.good
    kinds = {column.name: kind_of(column, good) for column in columns}
    for column in columns:
        if kinds[column.name] is Kind.NUMBER and column.name in results:
            kinds[column.name] = Kind.RESULT if _fails_too(column, ledger) else Kind.NUMBER
    known = {it.name: it.levels(good) for it in columns if kinds[it.name] is Kind.CATEGORY}
    choice = named(
        [it for it in columns if kinds[it.name] in (Kind.NUMBER, Kind.CATEGORY)], good, known
    )
    for column in [it for it in choice.columns if it.name not in known and it.is_scalar]:
        if not (column.numbers.lower[column.finite] % 1).any():
            rest = [it for it in choice.columns if it is not column]
            if numbers_runs(column, good | ledger.failed, features(rest, known, len(good)), y):
                kinds[column.name], choice.columns = Kind.RUN_NUMBER, rest
    for column in columns:
        if kinds[column.name] not in (Kind.NUMBER, Kind.CATEGORY):
            choice.unused[column.name] = kinds[column.name]
        if kinds[column.name] is Kind.CONSTANT and column.is_scalar:
            numbers = column.numbers.lower[good & column.finite]
            choice.constants[column.name] = (
                float(numbers[0]) if len(numbers) else column.levels(good)[0]
            )
    return choice


def _fails_too(column: Column, ledger: RowLedger) -> bool:
    """Whether a column has numbers for the runs that succeeded, and for none of the others."""
    failed = ledger.failed & ~ledger.broken
    return bool(
        failed.any() and column.finite[ledger.good].all() and not column.finite[failed].any()
    )


def leave_out_gaps(choice: Choice, ledger: RowLedger) -> None:
    """A run whose input is not known is of no use. Many such runs point to a misread column."""
    count = int(ledger.good.sum())
    for column in choice.columns:
        if len(column.numbers.lower) != len(ledger.good):
            raise InputError(
                f"{ledger.path}: {column.name!r} has {counted(column.rows, 'row')}, but the "
                f"outputs have {len(ledger.good):,}. The first axis must count the runs."
            )
        if column.name not in choice.categories:
            column.check_numbers(ledger.good)
        gaps = np.flatnonzero(ledger.good & ~column.finite)
        if len(gaps) > max(2, count / 4):
            raise InputError(
                f"{ledger.path}, row {ledger.rows[gaps[0]]}: {column.lack(gaps[0])}, and "
                f"{len(gaps):,} of the {count:,} runs lack this input. Fill it in; or, if it is no "
                f"input, list the inputs with {option(ledger.source, 'inputs')}."
            )
        ledger.leave_out(~column.finite, column.lack, failed=False)


def likely_results(choice: Choice, after_outputs: list[str], good: np.ndarray) -> list[str]:
    """The inputs that stand after an output, and the last before it if the others fix them."""
    before = [it for it in choice.columns if it.name not in after_outputs]
    while len(before) > 2 and before[-1].is_scalar:
        others = features(before[:-1], choice.categories, len(good))
        if not follows(before[-1].numbers.lower[good], others[good]):
            break
        before.pop()
    kept = {column.name for column in before}
    return [column.name for column in choice.columns if column.name not in kept]


def features(columns: list[Column], categories: dict[str, list[str]], rows: int) -> Inputs:
    """The inputs side by side, with a column of 0 and 1 for each value of a category."""
    blocks = [np.empty((rows, 0))]
    for column in columns:
        values = column.numbers.lower.reshape(rows, -1)
        if levels := categories.get(column.name):
            values = values == np.arange(1, min(len(levels), 20))
        blocks.append(values[:, :: -(-values.shape[1] // 20) or 1])
    return np.concatenate(blocks, axis=1)


def on_columns(schema: Schema, choice: Choice, columns: dict[str, Column], files: str) -> list[str]:
    """`files` is the column that names the result files, if one does."""
    outputs = _listed([_described(name, schema, columns.get(name)) for name in schema.outputs])
    if schema.is_field:
        along = f" along {', '.join(schema.coordinate_names)}" * bool(schema.coordinate_names)
        outputs += f", at {len(schema.coordinates):,} points{along}"
    notes = [
        f"Inputs: {_listed([_described(name, schema, columns[name]) for name in schema.inputs])}",
        f"Outputs: {outputs}" + f", from the files in {files!r}" * bool(files),
    ]
    unused = [
        f"{name} (always {value:g})"
        if isinstance(value := choice.constants.get(name), float)
        else f"{name} (always {value})"
        if value
        else f"{name} ({kind.value})"
        for name, kind in choice.unused.items()
    ]
    return notes + [f"Not used: {_listed(unused)}"] * bool(unused)


def on_guesses(source: Source, schema: Schema, doubtful: list[str], whole: list[str]) -> list[str]:
    """What only the user can know of inputs that were not named."""
    notes = []
    if doubtful and (rest := [name for name in schema.inputs if name not in doubtful]):
        notes.append(
            f"Taken as inputs, but they look like results: {_listed(doubtful)}. If they are, "
            f"add {option(source, 'inputs', rest[:_MOST_NAMES])}"
        )
    if whole := [name for name in whole if name not in [*schema.integers, *schema.categories]]:
        notes.append(
            f"Only whole numbers in {_listed(whole)}. If nothing lies between them, add "
            f"{option(source, 'integers', [*schema.integers, *whole])}"
        )
    return notes


def _described(name: str, schema: Schema, column: Column | None) -> str:
    details = []
    if column and column.is_scalar:
        label = column.source.label(name)
        if naming.folded(name) not in map(naming.folded, (label, spelling.bare(label))):
            details.append(f"column {label!r}")
    if name in schema.categories:
        details.append(_listed(schema.categories[name]))
    if name in schema.integers:
        details.append("whole numbers")
    if shape := schema.inputs.get(name):
        details.append(f"{' x '.join(map(str, shape))} values")
    unit = schema.units.get(name, "")
    shown = f"{name} [{unit}]" if unit and spelling.bare(name) == name else name
    return f"{shown} ({'; '.join(details)})" if details else shown


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more:,} more" * (more > 0)
