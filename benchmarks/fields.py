"""Fields from tens of real simulations, beside EZyRB on the same runs. Needs the `bench` extra.

    python benchmarks/fields.py

The data are those of the smithers package (SISSA mathLab, MIT licence). Each of five random
splits trains on a few runs and predicts up to 200 others. The error is the mean over those of the
relative L2 error, and the table gives the median split's. EZyRB gets one model for each of up to
40 modes, since one Gaussian process for all of them fails on these data.
"""

import numpy as np
import pandas as pd
from ezyrb import GPR, POD, RBF
from runs import HERE, front_door, scratch
from sklearn.gaussian_process import kernels
from smithers import dataset


def data() -> dict[str, tuple[np.ndarray, np.ndarray, int]]:
    flow, graetz = dataset.NavierStokesDataset(), dataset.GraetzDataset()
    block, heat = dataset.ElasticBlockDataset(), dataset.UnsteadyHeatDataset()
    return {
        "Navier-Stokes": (flow.params, flow.snapshots["vx"], 20),
        "Graetz": (graetz.params, graetz.snapshots, 30),
        "elastic block": (block.params, block.snapshots["u1"], 110),
        "unsteady heat": (heat.params, heat.snapshots[:, -1], 30),
    }


def measure(x: np.ndarray, y: np.ndarray, runs: int, seed: int) -> dict[str, float]:
    order = np.random.default_rng(seed).permutation(len(x))
    train, test = order[:runs], order[runs : runs + 200]

    def error(predicted: np.ndarray) -> float:
        return np.mean(
            np.linalg.norm(predicted - y[test], axis=1) / np.linalg.norm(y[test], axis=1)
        )

    found = front_door(x[train], y[train]).propagate(x[test], x[test])
    inside = (found.lower <= y[test]) & (y[test] <= found.upper)
    row = {"error": error(found.estimate_lower), "inside": inside.mean()}
    unit = (x - x[train].min(0)) / np.ptp(x[train], axis=0)
    pod = POD().fit(y[train].T)
    coefficients = pod.transform(y[train].T).T
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(x.shape[1]), (0.02, 1e3), nu=2.5)
    kernel += kernels.WhiteKernel(1e-4, (1e-10, 1))
    for name, peer in {
        "pod_rbf": RBF,
        "pod_gp": lambda: GPR(kernel, optimization_restart=1),
    }.items():
        predicted = np.zeros((len(test), coefficients.shape[1]))
        for mode, column in enumerate(coefficients.T[:40]):
            (model := peer()).fit(unit[train], column[:, None])
            predicted[:, mode] = model.predict(unit[test]).ravel()
        row[name] = error(pod.inverse_transform(predicted.T).T)
    return row


def main() -> None:
    with scratch():
        table = pd.DataFrame(
            {"data": name, "runs": runs, "split": seed} | measure(x, y, runs, seed)
            for name, (x, y, runs) in data().items()
            for seed in range(5)
        )
    table.to_csv(HERE / "fields.csv", index=False, float_format="%.4g")
    print(table.drop(columns="split").groupby("data", sort=False).median())


if __name__ == "__main__":
    main()
