"""Import paths of earlier releases, which programs, configs and checkpoints still name."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# By released module: the modules that hold its names today. `Old=New` is a renamed one.
# An entry is never removed.
MOVED: dict[str, dict[str, str]] = {
    "backbones.regressors": {
        "emulation.kernels": "Covariance Product Radial",
        "emulation.linear": "LeastSquares",
        "emulation.network": "Perceptron",
        "emulation.process": "Process",
        "emulation.regressor": "Mixture Regressor Stack",
        "emulation.variance": "Local Spreading",
    },
    "backbones.regressors.regressor": {
        "emulation.regressor": "Features Mixture Moments Regressor Stack Targets"
    },
    "data.screening": {"runs.reading": "RunSet read_runs read_runs_as"},
    "emulation.measuring": {"emulation.variance": "with_measured_variance"},
    "figures": {
        "reporting.charts": "Ends bounds check_format curves parity",
        "reporting.fields": "Picture",
    },
    "methods.one_pass": {"methods.emulation": "OnePass"},
    "model.boxes": {
        "files.text.ranges": "parse_range",
        "questions.tables": "Chunk Columns box_labels named_boxes read_boxes",
    },
    "model.emulator": {
        "emulation.assessment": "Fit Validation",
        "emulation.channel": "Channel",
        "emulation.encoding": "Encoding",
        "emulation.reduction": "Link Logarithm",
        "emulation.support": "Balls Span Support",
    },
    "model.schema": {"questions.schema": "Schema"},
}


class _Finder:
    """Serves each released module as one that imports a name's new home on first use.

    It is a finder and a loader, without the bases in `importlib.abc`, which are slow to import.
    """

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> ModuleSpec | None:
        package, _dot, path = fullname.partition(".")
        if package != __package__ or path not in MOVED:
            return None
        return ModuleSpec(fullname, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """The usual kind."""

    def exec_module(self, module: ModuleType) -> None:
        homes = {
            entry.partition("=")[0]: (home, entry.rpartition("=")[2])
            for home, entries in MOVED[module.__name__.partition(".")[2]].items()
            for entry in entries.split()
        }

        def find(name: str) -> Any:
            if name not in homes:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            home, today = homes[name]
            return getattr(importlib.import_module(f"{__package__}.{home}"), today)

        vars(module).update(__all__=sorted(homes), __getattr__=find)


def install() -> None:
    """Ahead of other finders: a folder that holds only stale bytecode would pass for a package."""
    sys.meta_path.insert(0, _Finder())
