"""Choose the inputs among the columns, and say what was made of the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from intervalprop.errors import InputError, counted
from intervalprop.files import Source, naming
from intervalprop.files import names as spelling
from intervalprop.files.coordinates import counts_rows
from intervalprop.questions.schema import Schema
from intervalprop.runs.columns import Column, Kind, kind_of, numbers_runs
from intervalprop.runs.options import option
from intervalprop.runs.rows import RowLedger
from intervalprop.runs.trend import Inputs, Values, dependence, follows

_MOST_NAMES = 40
# What its name alone makes of a column.
_BY_NAME = (Kind.LABEL, Kind.RECORD, Kind.RUN_NUMBER, Kind.DATE, Kind.RESULT)
_MOST_LEVELS, _MOST_WEIGHED = 10, 30
# A column that a trend in the others fixes so closely was worked out from them.
_COMPUTED = 0.005
_CLEARLY = 0.3


@dataclass
class Choice:
    """The inputs, whose categories are numbered, and the kind of each column that is none.

    Attributes:
        despite: The inputs whose name says otherwise, with what it says.
        unproven: The columns that are left out, though the outputs might depend on them.
    """

    columns: list[Column]
    categories: dict[str, list[str]] = field(default_factory=dict)
    unused: dict[str, Kind] = field(default_factory=dict)
    constants: dict[str, float | str] = field(default_factory=dict)
    despite: dict[str, Kind] = field(default_factory=dict)
    unproven: list[str] = field(default_factory=list)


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


def guessed(
    columns: list[Column], results: list[str], ledger: RowLedger, ys: list[Values]
) -> Choice:
    """`results` are the columns that stand after an output, and `ys` hold a number a run."""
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
            if numbers_runs(column, good | ledger.failed, features(rest, known, len(good)), ys[0]):
                kinds[column.name], choice.columns = Kind.RUN_NUMBER, rest
    _weigh_names(choice, columns, kinds, good, ys)
    for column in _computed(choice, good):
        kinds[column.name] = Kind.COMPUTED
        choice.columns = [it for it in choice.columns if it is not column]
        choice.unproven.append(column.name)
    for column in columns:
        if kinds[column.name] not in (Kind.NUMBER, Kind.CATEGORY):
            choice.unused[column.name] = kinds[column.name]
        if kinds[column.name] is Kind.CONSTANT and column.is_scalar:
            numbers = column.numbers.lower[good & column.finite]
            choice.constants[column.name] = (
                float(numbers[0]) if len(numbers) else column.levels(good)[0]
            )
    return choice


def _weigh_names(
    choice: Choice,
    columns: list[Column],
    kinds: dict[str, Kind],
    good: np.ndarray,
    ys: list[Values],
) -> None:
    """Take back each column that its name left out, if the outputs depend on it."""
    suspects = [
        (column, levels)
        for column in columns
        if kinds[column.name] in _BY_NAME and (levels := _as_input(column, good)) is not None
    ][:_MOST_WEIGHED]
    known = {column.name: levels for column, levels in suspects if levels}
    coded = [it.as_category(levels) if levels else it for it, levels in suspects]

    def weighed(column: Column, beside: list[Column]) -> tuple[bool, bool]:
        others = [it for it in beside if it is not column]
        own, rest = (
            features(it, choice.categories | known, len(good)) for it in ([column], others)
        )
        # A run's number or date goes along with whatever was swept.
        if kinds[column.name] in (Kind.RUN_NUMBER, Kind.DATE):
            return dependence(own, rest, ys, _CLEARLY)
        return dependence(own, rest, ys)

    # One input can hide the effect of another, so each is weighed beside all the others too.
    left = coded
    while found := [
        it
        for it in left
        if kinds[it.name] is not Kind.RESULT
        and not (
            kinds[it.name] is Kind.RUN_NUMBER
            and counts_rows(it.numbers.lower)
            and it.numbers.lower.min() in (0, 1)
        )
        and (weighed(it, choice.columns)[0] or weighed(it, [*choice.columns, *left])[0])
    ]:
        best = max(found, key=lambda it: weighed(it, [*choice.columns, *found])[0])
        left = [it for it in left if it is not best]
        choice.columns.append(best)
        choice.despite[best.name] = kinds[best.name]
        kinds[best.name] = Kind.CATEGORY if best.name in known else Kind.NUMBER
    choice.categories |= {name: it for name, it in known.items() if name in choice.despite}
    order = list(kinds)
    choice.columns.sort(key=lambda it: order.index(it.name))
    choice.unproven = [
        it.name
        for it in left
        for depends, explained in [weighed(it, choice.columns)]
        if depends or not (explained or _only_counts(it, kinds[it.name], good))
    ]


def _as_input(column: Column, good: np.ndarray) -> list[str] | None:
    """Its levels if it could be a category, none if it could be a number, and else None."""
    if column.problem or not column.is_scalar:
        return None
    if column.finite[good].all():
        return [] if np.ptp(column.numbers.lower[good]) else None
    sample = good & (np.cumsum(good) <= 10 * _MOST_LEVELS)
    most = min(_MOST_LEVELS, good.sum() / 3)
    if len(column.levels(sample)) > most or not all(column.texts[good]):
        return None
    return levels if 1 < len(levels := column.levels(good)) <= most else None


def _only_counts(column: Column, kind: Kind, good: np.ndarray) -> bool:
    """Whether its values agree with its name: they are dates, or rise by one from run to run."""
    steps = np.diff(column.numbers.lower[good])
    return kind is Kind.DATE or (kind is Kind.RUN_NUMBER and np.mean(steps == 1) > 0.7)


def _computed(choice: Choice, good: np.ndarray) -> Iterator[Column]:
    """The inputs that have more digits than most, and that the shorter ones fix."""
    scalars = [it for it in choice.columns if it.is_scalar and it.finite[good].all()]
    lengths = {it.name: _digits(it.numbers.lower[good]) for it in scalars}
    short = [
        it
        for it in choice.columns
        if lengths.get(it.name, 0) < min(7, max(lengths.values(), default=0) - 1)
    ]
    if len(short) < 2:
        return
    others = features(short, choice.categories, len(good))[good]
    for column in [it for it in scalars if all(it is not other for other in short)][:_MOST_WEIGHED]:
        if np.isfinite(others).all() and follows(column.numbers.lower[good], others, _COMPUTED):
            yield column


def _digits(values: Values) -> float:
    """How many significant ones they usually have."""
    texts = (f"{abs(it):.14e}".partition("e")[0].rstrip("0") for it in values[:50].tolist())
    return float(np.median([len(it) - 1 for it in texts]))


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
    """The inputs that stand after an output, and those before it that the others fix."""
    before = [it for it in choice.columns if it.name not in after_outputs]
    while len(before) > 2 and before[-1].is_scalar:
        others = features(before[:-1], choice.categories, len(good))
        if not follows(before[-1].numbers.lower[good], others[good]):
            break
        before.pop()
    scalars = [it for it in before if it.is_scalar and it.name not in choice.categories]
    if len(before) > 2 and scalars:
        longest = max(reversed(scalars), key=lambda it: _digits(it.numbers.lower[good]))
        rest = [it for it in before if it is not longest]
        if follows(longest.numbers.lower[good], features(rest, choice.categories, len(good))[good]):
            before = rest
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


def on_guesses(source: Source, choice: Choice, doubtful: list[str]) -> list[str]:
    """What only the user can know of inputs that were not named. `doubtful` may be results."""
    notes, inputs = [], [column.name for column in choice.columns]

    def naming(names: list[str]) -> str:
        return option(source, "inputs", names[:_MOST_NAMES])

    if doubtful and (rest := [name for name in inputs if name not in doubtful]):
        notes.append(
            f"Taken as inputs, but they look like results: {_listed(doubtful)}. If they are, "
            f"add {naming(rest)}"
        )
    if choice.despite:
        others = [name for name in inputs if name not in choice.despite]
        notes.append(
            f"Taken as inputs despite their names, since the outputs depend on them: "
            f"{_listed(list(choice.despite))}. If they are none, "
            + (f"add {naming(others)}" if others else "the table lacks the real ones.")
        )
    if choice.unproven:
        kinds = _listed([f"{name} ({choice.unused[name].value})" for name in choice.unproven])
        notes.append(
            f"Not taken as inputs: {kinds}. If they are, add {naming(inputs + choice.unproven)}"
        )
    return notes


def on_whole_numbers(source: Source, schema: Schema, whole: list[str]) -> list[str]:
    if not (
        whole := [name for name in whole if name not in [*schema.integers, *schema.categories]]
    ):
        return []
    return [
        f"Only whole numbers in {_listed(whole)}. If nothing lies between them, add "
        f"{option(source, 'integers', [*schema.integers, *whole])}"
    ]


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
