from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import qmc

from intervalprop.emulation import emulate
from intervalprop.model import checkpoint
from intervalprop.model.inference import Model
from intervalprop.questions.schema import Schema


def fitted(schema, x, y):
    return Model(emulate(schema, torch.tensor(x), torch.tensor(y)))


def runs(count, low, high):
    return qmc.scale(qmc.LatinHypercube(len(low), seed=0).random(count), low, high)


def table(inputs, outputs, **others):
    return Schema(dict.fromkeys(inputs, ()), outputs, (), None, torch.zeros(1, 0), **others)


@pytest.fixture(scope="session")
def vessel():
    """`hoop = p r / t` and `mass = 50000 r t`."""
    p, r, t = (x := runs(30, [1, 0.4, 0.005], [3, 0.6, 0.02])).T
    schema = table("prt", ["hoop", "mass"], units={"hoop": "MPa", "t": "m"})
    return fitted(schema, x, np.c_[p * r / t, 5e4 * r * t])


@pytest.fixture(scope="session")
def noisy():
    """`y = 10 + a + b`, with noise of 0.05 that gives the bounds a visible allowance."""
    x = runs(30, [0, 0], [1, 1])
    noise = np.random.default_rng(0).normal(0, 0.05, 30)
    return fitted(table("ab", ["y"]), x, (10 + x.sum(1) + noise)[:, None])


@pytest.fixture(scope="session")
def shelf():
    """`sag = load / ribs`, twice that in pine; `cost = ribs`, 2.5 times that in oak."""
    x = runs(40, [1, 1, 0], [2, 7, 2])
    x[:, 1:] = np.floor(x[:, 1:])
    load, ribs, pine = x.T
    kinds = {"integers": ["ribs"], "categories": {"wood": ["oak", "pine"]}}
    schema = table(["load", "ribs", "wood"], ["sag", "cost"], **kinds)
    return fitted(schema, x, np.c_[load / ribs * (1 + pine), ribs * (2.5 - 1.5 * pine)])


@pytest.fixture(scope="session")
def beam():
    """`w = a s (1 - s) + b s / 10` at 11 nodes, which are numbered from 101."""
    x, s = runs(12, [1, 0], [3, 1]), np.linspace(0, 1, 11)
    numbers = torch.arange(101.0, 112.0)[:, None]
    schema = Schema(
        {"a": (), "b": ()}, ["w"], (11,), None, torch.tensor(s)[:, None], ["s"], numbers=numbers
    )
    return fitted(schema, x, x @ [s * (1 - s), s / 10])


@pytest.fixture(scope="session")
def loaded():
    """`tilt = k + mean(q * s)`, for a rough field `q` at 21 sensors `s` from -1 to 1."""
    x = runs(60, [-2] * 22, [2] * 22)
    schema = Schema({"q": (21,), "k": ()}, ["tilt"], (), None, torch.zeros(1, 0))
    return fitted(schema, x, x @ np.append(np.linspace(-1, 1, 21) / 21, 1)[:, None])


@pytest.fixture
def given(tmp_path, monkeypatch):
    """Puts a model, as model.ckpt, and some text files into an empty working directory."""
    monkeypatch.chdir(tmp_path)

    def put(model, **texts):
        checkpoint.write(checkpoint.of(model.surrogate), "model.ckpt")
        for name, text in texts.items():
            Path(name.replace("_", ".")).write_text(text, encoding="utf-8")

    return put
