"""What a checkpoint's own config may import, and what a later command may change in it."""

from typing import Any

from intervalprop.errors import InputError
from intervalprop.spec import resolve

RESUME_MAY_CHANGE = ("trainer.", "model.engine", "data.path", "data.coordinates")
SCORING_MAY_CHANGE = ("trainer.", "model.engine", "model.boxes", "data")

# Arguments that hold a user's names and paths, which the parser never imports.
_TEXT = {"path", "inputs", "outputs", "coordinates", "integers", "sentinels", "checkpoint"}
_TEXT |= {"steps", "status"}
_HARMLESS = {
    f"lightning.pytorch.callbacks.{name}"
    for name in ("EarlyStopping", "LearningRateMonitor", "RichProgressBar", "TQDMProgressBar")
}


def check_safe(value: Any, in_data: bool = False) -> None:
    """Refuse any text that the parser could take for an import from outside the package and torch.

    It accepts a bare import path, or YAML within a string, wherever an object is expected.
    """
    if isinstance(value, dict):
        for key, item in value.items():
            check_safe(key)
            if not (in_data and key in _TEXT and _is_text(item)):
                check_safe(item, key == "data" or (in_data and key in ("init_args", "runs")))
    elif isinstance(value, list | tuple):
        for item in value:
            check_safe(item)
    elif isinstance(value, str) and value not in _HARMLESS and ("." in value or "\\" in value):
        resolve(value)


def _is_text(value: Any) -> bool:
    return all(isinstance(item, str) for item in (value if isinstance(value, list) else [value]))


def flatten(config: Any, prefix: str = "") -> dict[str, Any]:
    """Dotted keys, as they are typed on the command line."""
    if not isinstance(config, dict):
        return {prefix: config}
    flat: dict[str, Any] = {}
    for key, value in config.items():
        skipped = key in ("class_path", "init_args")
        flat |= flatten(value, prefix if skipped else f"{prefix}.{key}".lstrip("."))
    return flat


def changes(stored: dict[str, Any], now: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """By dotted key, the old and the new value of each setting that differs."""
    before, after = flatten(stored), flatten(now)
    # An option that a later release added is no change.
    return {
        key: (value, after.get(key)) for key, value in before.items() if after.get(key) != value
    } | {
        key: (None, value)
        for key, value in after.items()
        if key not in before and key.startswith("trainer.")
    }


def refuse_changes(changed: dict[str, tuple[Any, Any]], allowed: tuple[str, ...]) -> None:
    for key, (before, after) in changed.items():
        if not key.startswith(allowed):
            raise InputError(
                f"{key} is {before!r} in the checkpoint and cannot become {after!r}. Drop that "
                "setting, or start a new run without --ckpt_path."
            )
