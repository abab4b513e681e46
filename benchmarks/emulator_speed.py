"""The speed of the front door's models. Needs the `bench` extra.

    python benchmarks/emulator_speed.py

1. 1,000 boxes of Borehole from 80 runs, beside SMT's kriging under SciPy's L-BFGS-B with exact
   gradients and five starts. That is timed on the first 50 boxes, and both errors are of those.
2. One Matérn fit, beside scikit-learn's and GPyTorch's, each by L-BFGS from one start.
3. Fits of 10,000 and 100,000 runs, each in a process of its own.
4. A box on each curve of hard_outputs.py, in matrix products.
5. The whole `fit` command, less imports, on 500 related outputs of 50 runs and on one of them.
"""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import cases
import gpytorch
import hard_cases
import mlflow  # noqa: F401  A fit would import it.
import numpy as np
import torch
from few_runs import scores, smt_kriging
from runs import front_door, scratch, write_checks
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from smt.surrogate_models import KRG
from timing import Job, median_seconds, product_seconds

import intervalprop
from intervalprop.emulation.likelihood import Hyperparameters, RadialFamily, maximise
from intervalprop.emulation.process import Process

Rows = list[tuple[str, float, float]]
Predictor = Callable[[np.ndarray], np.ndarray]


def optimised(model: KRG, lower: np.ndarray, upper: np.ndarray) -> list[float]:
    def cost(unit: np.ndarray, sign: int) -> tuple[float, np.ndarray]:
        x = (lower + unit * (upper - lower))[None]
        slope = [model.predict_derivatives(x, axis).item() for axis in range(len(unit))]
        return sign * model.predict_values(x).item(), sign * np.array(slope) * (upper - lower)

    starts, limits = np.random.default_rng(0).random((5, len(lower))), [(0, 1)] * len(lower)
    return [
        sign
        * min(minimize(cost, it, (sign,), "L-BFGS-B", True, bounds=limits).fun for it in starts)
        for sign in (1, -1)
    ]


def boxes() -> Rows:
    case = cases.published("Borehole")
    (x, y), (lower, upper) = case.runs(0), case.boxes(10_000, 0)
    model, peer, some = front_door(x, y), smt_kriging(x, y), (lower[:50], upper[:50])
    start = time.perf_counter()
    theirs = np.array([optimised(peer, *box) for box in zip(*some, strict=True)]).T
    their_seconds = (time.perf_counter() - start) / 50
    jobs = [Job(lambda n=n: model.propagate(lower[:n], upper[:n]), n) for n in (1000, 10_000)]
    seconds, of_many = median_seconds(jobs, rounds=3)
    found, true = model.propagate(*some), case.ranges(*some)
    ours = found.estimate_lower[:, 0], found.estimate_upper[:, 0]
    errors = [scores(true, it, it)["error"] for it in (ours, theirs)]
    return [
        ("seconds for 1,000 boxes", 1000 * seconds, np.inf),
        ("time of a box over SMT's", seconds / their_seconds, 0.02),
        ("error over SMT's", errors[0] / errors[1], 1),
        ("time of 10,000 boxes over 1,000", 10 * of_many / seconds, 12),
    ]


def own_fit(u: np.ndarray, y: np.ndarray) -> Predictor:
    best = maximise(RadialFamily(2.5), Hyperparameters.initial(u), u, y[:, None], steps=100)
    runs = torch.tensor(u), torch.tensor(y)[:, None]
    process = Process(best.covariance(), torch.ones(1), *runs)
    return lambda x: process.mean(torch.tensor(x))[:, 0].numpy()


def sklearn_fit(u: np.ndarray, y: np.ndarray) -> Predictor:
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(u.shape[1]), nu=2.5)
    return (
        GaussianProcessRegressor(kernel + kernels.WhiteKernel(1e-5, (1e-11, 1))).fit(u, y).predict
    )


class Exact(gpytorch.models.ExactGP):
    def __init__(self, u: torch.Tensor, y: torch.Tensor) -> None:
        floor = gpytorch.constraints.GreaterThan(1e-10)
        super().__init__(u, y, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=floor))
        self.level = gpytorch.means.ConstantMean()
        matern = gpytorch.kernels.MaternKernel(2.5, ard_num_dims=u.shape[1])
        self.kernel = gpytorch.kernels.ScaleKernel(matern)

    def forward(self, u: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.level(u), self.kernel(u))


def gpytorch_fit(u: np.ndarray, y: np.ndarray) -> Predictor:
    runs, results = torch.tensor(u), torch.tensor(y)
    model = Exact(runs, results).double()
    evidence = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimizer = torch.optim.LBFGS(
        model.parameters(), max_iter=100, tolerance_change=1e-5, line_search_fn="strong_wolfe"
    )

    def cost() -> torch.Tensor:
        optimizer.zero_grad()
        (value := -evidence(model(runs), results)).backward()
        return value

    optimizer.step(cost)
    return lambda x: model.eval()(torch.tensor(x)).mean.detach().numpy()


def libraries() -> Rows:
    case = cases.published("Piston")
    x, y = (np.concatenate(it) for it in zip(case.runs(0), case.runs(1), strict=True))
    u, y, n = (x - case.low) / (case.high - case.low) - 0.5, (y - y.mean()) / y.std(), case.count
    fits = {"our": own_fit, "scikit-learn's": sklearn_fit, "GPyTorch's": gpytorch_fit}
    seconds = median_seconds([Job(lambda it=it: it(u[:n], y[:n])) for it in fits.values()], 3)
    errors = [np.std(it(u[:n], y[:n])(u[n:]) - y[n:]) for it in fits.values()]
    return [
        (f"{what} of {name} Matérn fit", value, np.inf)
        for what, values in (("seconds", seconds), ("error", errors))
        for name, value in zip(fits, values, strict=True)
    ]


def curves() -> Rows:
    rows: Rows = []
    for case in hard_cases.CURVES:
        (x, y), boxes = case.runs(0), case.boxes(8, 0)
        runs = {f"x{number}": column for number, column in enumerate(x.T)} | {"y": y}
        model = intervalprop.fit(runs, "y", coordinates=np.linspace(0, 1, y.shape[1]))
        (seconds,) = median_seconds([Job(partial(model.propagate, *boxes), 8)], rounds=3)
        rows.append((f"a box on {case.name}, in matrix products", seconds / product_seconds(), 3))
    return rows


def gauges(x: np.ndarray) -> np.ndarray:
    """The deflection of a bar under tension and a side load, at 500 places."""
    load, length, stiffness, tension = x.T[..., None]
    at, k = np.linspace(0.1, 1, 500) * length, np.sqrt(tension / stiffness)
    bent = np.tanh(k * length) * (np.cosh(k * at) - 1) - np.sinh(k * at)
    return load / tension * (at + bent / k)


def many_outputs() -> Rows:
    x, new = np.split(np.random.default_rng(0).uniform(0.7, 1.3, (550, 4)), [50])
    y, true = gauges(x), gauges(new)
    jobs = [Job(partial(front_door, x, it, scalars=True)) for it in (y[:, -1:], y)]
    one, many = median_seconds(jobs, rounds=3)
    errors = [np.std(it.run().predict(new)[:, -1] - true[:, -1]) / true[:, -1].std() for it in jobs]
    return [
        ("seconds to fit 500 outputs", many, np.inf),
        ("time of 500 outputs over one", many / one, 20),
        ("error of the last output alone", errors[0], np.inf),
        ("error of the last output among 500", errors[1], np.inf),
    ]


def fit_of(runs: int) -> tuple[float, float]:
    case = cases.ROUGH[0]
    x = np.random.default_rng(0).uniform(case.low, case.high, (runs, len(case.low)))
    with scratch():
        start = time.perf_counter()
        front_door(x, case.function(x))
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def many_runs() -> Rows:
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        few, many = pool.map(fit_of, (10_000, 100_000))
    return [
        ("seconds to fit 100,000 runs", many[0], np.inf),
        ("time of 100,000 runs over 10,000", many[0] / few[0], 10),
        ("memory of 100,000 runs over 10,000", many[1] / few[1], 10),
    ]


if __name__ == "__main__":
    torch.set_num_threads(1)
    with scratch():
        rows = boxes() + libraries() + curves() + many_outputs()
    write_checks("emulator_speed.csv", rows + many_runs())
