"""What the package raises and warns about."""

from numbers import Integral
from pathlib import Path


class InputError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


def require_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def require_file(path: Path) -> None:
    if not path.expanduser().exists():
        raise InputError(f"{path} does not exist. Check the path.")


def require_checkpoint(path: Path) -> None:
    if not path.expanduser().is_file():
        raise InputError(
            f"No checkpoint at {path}. Give the path of a run's best.ckpt or last.ckpt."
        )


def counted(count: int, noun: str) -> str:
    """Such as "1 box" and "1,200 boxes"."""
    plural = "es" if noun.endswith(("s", "x", "sh", "ch")) else "s"
    return f"{count:,} {noun}{'' if count == 1 else plural}"


class BoundsWarning(UserWarning):
    """The bounds deserve less trust than usual, for the reason in the message."""


class TrainingError(RuntimeError):
    """Training cannot go on. What was saved before is whole."""
