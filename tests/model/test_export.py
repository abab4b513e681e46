"""Exported models, against `propagate`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from networks import POINTS, network
from support import blocks, cli, python

import intervalprop
from intervalprop import InputError
from intervalprop.runs.provenance import KeptRuns, Provenance

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
ROOT = Path(__file__).parents[2]


def boxes(model, count):
    """Some leave the training range."""
    rng, domain = np.random.default_rng(count), model.surrogate.domain
    low, width = domain.low.numpy(), (domain.high - domain.low).numpy()
    lower = low + width * rng.uniform(0.1, 0.92, (count, len(low)))
    return lower, lower + width * rng.uniform(0.02, 0.1, lower.shape)


def assert_same(model, run, counts=(1, 7, 10_000)):
    for count in counts:
        expected = model.propagate(*(ends := boxes(model, count)))
        lower, upper, flagged = run(*ends)
        np.testing.assert_allclose(lower, expected.lower, atol=1e-4, rtol=1e-6)
        np.testing.assert_allclose(upper, expected.upper, atol=1e-4, rtol=1e-6)
        np.testing.assert_array_equal(flagged, np.any([*expected.flags.values()], axis=0))


def in_torch(model, folder):
    program = torch.export.load(intervalprop.export(model, folder / "model.pt2")).module()
    return lambda *ends: program(*map(torch.tensor, ends))


@pytest.mark.parametrize("kind", ["convolution", "ibp", "inn"])
def test_a_torch_program_gives_the_bounds_and_flags(kind, tmp_path):
    assert_same(model := network(kind), in_torch(model, tmp_path))


def test_onnx_gives_the_bounds_with_the_real_runs_and_flags_what_is_no_box(tmp_path):
    runtime, model = pytest.importorskip("onnxruntime"), network("crown")
    lower, upper = boxes(model, 7)
    x = torch.tensor(lower + (upper - lower) / 3).repeat(40, 1)
    y = 100 + 9 * torch.randn(len(x), POINTS, 1, dtype=torch.float64)
    model.surrogate.provenance = Provenance(runs=KeptRuns.of(x, y, (), x[:0]))
    session = runtime.InferenceSession(intervalprop.export(model, tmp_path / "model.onnx"))
    assert_same(model, lambda lower, upper: session.run(None, {"lower": lower, "upper": upper}))
    lower[0, 0] = np.nan
    assert session.run(["flagged"], {"lower": upper, "upper": lower})[0].all()


def test_the_manuals_export_runs_without_torch(trained, tmp_path, monkeypatch):
    pytest.importorskip("onnxruntime")
    shutil.copy(trained("naive") / "best.ckpt", tmp_path / "naive.ckpt")
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs/lightning.md"
    cli(blocks(page, "sh")[-1].split(maxsplit=1)[1])
    check = "\nimport sys\nassert 'torch' not in sys.modules\nnp.save('upper.npy', output_upper)"
    assert python("-c", blocks(page, "python")[-1] + check).wait() == 0
    expected = intervalprop.load("naive.ckpt").propagate([0.2], [0.5]).upper
    np.testing.assert_allclose(np.load("upper.npy"), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("kind", "name", "message"), [("search", "m.onnx", "--one-pass"), ("ibp", "m.ckpt", r"\.pt2")]
)
def test_what_cannot_be_exported_is_refused(kind, name, message, tmp_path):
    with pytest.raises(InputError, match=message):
        intervalprop.export(network(kind), tmp_path / name)
    assert not list(tmp_path.iterdir())
