from dataclasses import dataclass

from intervalprop.emulation import Candidate
from intervalprop.emulation.candidate import Trial
from intervalprop.emulation.linear import Ridge


@dataclass(frozen=True)
class Flat(Candidate):
    def attempt(self, problem, rival):
        task = problem.tasks(1e-3)[0]  # the others take logarithms

        def fit(rows):
            return Ridge(task.u[rows], task.y[rows]).fitted(penalty=1e12)

        def predict(kept, left_out):
            return fit(kept).moments(task.u[left_out])

        *_, checks = task.folds.refitted(len(task.u), predict)
        return Trial("flat", task, fit(slice(None)), checks)
