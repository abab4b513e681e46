"""From a file as a solver left it to the runs that can be learnt from."""

from intervalprop.data.screening.reading import RunSet, read_runs, read_runs_as

__all__ = ["RunSet", "read_runs", "read_runs_as"]
