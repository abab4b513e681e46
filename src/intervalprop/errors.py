"""What the package raises and warns about."""


class InputError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class BoundsWarning(UserWarning):
    """The bounds deserve less trust than usual, for the reason in the message."""


class TrainingError(RuntimeError):
    """Training cannot go on. What was saved before is whole."""
