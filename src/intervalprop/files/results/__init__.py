"""One result file per run, gathered on one mesh."""

from intervalprop.files.results.gathering import Results, read_results
from intervalprop.files.results.one_run import read_result
from intervalprop.files.results.result import Mesh

__all__ = ["Mesh", "Results", "read_result", "read_results"]
