"""What `fit` says about which column it took for what."""

from intervalprop.data.screening.column import Column
from intervalprop.data.screening.inputs import Choice
from intervalprop.files import naming, spelling
from intervalprop.model.schema import Schema
from intervalprop.terminal import quoted

_MOST_NAMES = 40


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


def on_guesses(schema: Schema, doubtful: list[str], whole: list[str]) -> list[str]:
    """What only the user can know of inputs that were not named."""
    notes = []
    if doubtful and (rest := [name for name in schema.inputs if name not in doubtful]):
        notes.append(
            f"Taken as inputs, but they look like results: {_listed(doubtful)}. If they are, "
            f"add --inputs {quoted(','.join(rest[:_MOST_NAMES]))}"
        )
    if whole := [name for name in whole if name not in [*schema.integers, *schema.categories]]:
        notes.append(
            f"Only whole numbers in {_listed(whole)}. If nothing lies between them, add "
            f"--integers {quoted(','.join([*schema.integers, *whole]))}"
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
