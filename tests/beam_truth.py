"""The exact ranges of the cantilever in examples/."""

import runpy

import numpy as np
import pandas as pd
from support import PROJECT

cantilever = runpy.run_path(str(PROJECT / "examples/beam.py"))["cantilever"]


def true_deflections(side):
    """The least and the most over a box of examples/boxes.csv: both lie at corners."""
    return cantilever(900, 2000, side + 1, 210e3)[0], cantilever(1100, 2000, side - 1, 200e3)[0]


def deflections(path):
    return pd.read_csv(path)[["deflection_lower", "deflection_upper"]].to_numpy().T


TRUE = np.array(true_deflections(np.array([60, 66, 72])))
