"""From a few runs to a model that allows for its own error.

`fitting.emulate` poses each output as a `candidate.Task`: inputs through an `encoding`, results
through a `reduction`. Each candidate (`linear`, `kriging`, `network`) fits a `regressor` and
predicts the runs that the `folds` leave out. The winner and its `allowance` are a `channel` of the
`emulator`, which bounds a box by a `search` and flags it by the runs' `support`.

Hard outputs have more. `screening` and `directions` are candidates for many inputs, and `greatest`
for kinks. And a channel is one kind of `response`: `registration` builds an `aligned` curve from
two, and `indirect` a `peak` from that of its field.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from intervalprop.emulation.candidate import Candidate
    from intervalprop.emulation.fitting import CANDIDATES, emulate
    from intervalprop.emulation.kriging import Kriging
    from intervalprop.emulation.linear import Linear
    from intervalprop.emulation.network import Network
    from intervalprop.emulation.regressor import Regressor
    from intervalprop.model.calibration import CAUTION

__all__ = [
    "CANDIDATES",
    "CAUTION",
    "Candidate",
    "Kriging",
    "Linear",
    "Network",
    "Regressor",
    "emulate",
]

# Opening a checkpoint imports this package, and must not wait for what only fitting needs.
_LATE = {
    "CANDIDATES": "emulation.fitting",
    "CAUTION": "model.calibration",
    "Candidate": "emulation.candidate",
    "Kriging": "emulation.kriging",
    "Linear": "emulation.linear",
    "Network": "emulation.network",
    "Regressor": "emulation.regressor",
    "emulate": "emulation.fitting",
}


def __getattr__(name: str) -> Any:
    if name not in _LATE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"intervalprop.{_LATE[name]}"), name)
