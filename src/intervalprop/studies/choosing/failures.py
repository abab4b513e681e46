"""Where the solver is likely to fail."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from intervalprop.studies.evidence import Evidence
from intervalprop.studies.space import Rows, Space


class Frontier:
    """The widest smooth margin between the good runs and the failed ones.

    The kernel is broad, so that a few failures suffice to find the one input that causes them.
    """

    def __init__(self, space: Space, evidence: Evidence) -> None:
        self.space, self.runs = space, evidence.tried
        self.machine = None
        if len(evidence.failed):
            from sklearn.svm import SVC

            good = np.arange(len(self.runs)) < len(evidence.x)
            self.machine = SVC(C=1e6, kernel="precomputed").fit(self._kernel(self.runs), good)

    def safety(self, x: Rows) -> Float[Tensor, " runs"]:
        """1 or more among good runs, 0 on the frontier, and -1 or less among failed ones."""
        if self.machine is None:
            return torch.ones(len(x), dtype=x.dtype)
        return torch.from_numpy(self.machine.decision_function(self._kernel(x)))

    def _kernel(self, x: Rows) -> np.ndarray:
        apart = self.space.distances(x, self.runs) / float(self.space.varying.sum()) ** 0.5
        return ((1 + apart) * (-apart).exp()).numpy()
