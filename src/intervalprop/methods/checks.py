"""Which arguments a method can take."""

from intervalprop.backbones import Backbone, IntervalDeepONet, IntervalMLP
from intervalprop.errors import InputError
from intervalprop.propagation import Engine


def require_interval_weights(backbone: Backbone, wanted: bool) -> None:
    if isinstance(backbone, IntervalMLP | IntervalDeepONet) != wanted:
        raise InputError(
            f"This method cannot take {type(backbone).__name__}: INN, and no other method, takes "
            "IntervalMLP or IntervalDeepONet."
        )


def require_caution(caution: float) -> None:
    if not 0 < caution < 100:
        raise InputError(
            f"--caution is a positive number of standard deviations, such as 3, not {caution:g}."
        )


def require_engine(engine: Engine, kinds: tuple[type, ...]) -> None:
    if not isinstance(engine, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"This method's engine must be {names}, not {type(engine).__name__}.")
