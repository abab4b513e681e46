"""Lightning's habits, by the examples of the manual."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from support import blocks, cli, mlflow_runs, refusal
from torch.utils.data import DataLoader, TensorDataset

import intervalprop
from intervalprop import InputError, Interval
from intervalprop.backbones import MLP, DeepONet
from intervalprop.losses import MidpointLoss
from intervalprop.methods import IBP, Auto, BaseMethod, Linear, Naive, Search

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/lightning.md"
pytestmark = pytest.mark.filterwarnings(
    "ignore::lightning.fabric.utilities.warnings.PossibleUserWarning",
    "ignore::intervalprop.BoundsWarning",
)


def trainer(**options):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(**{"max_epochs": 2, "enable_checkpointing": False} | quiet | options)


def boxes(count, seed=0):
    lower = torch.rand(count, 2, generator=torch.Generator().manual_seed(seed))
    upper = lower + 0.2
    return DataLoader(TensorDataset(lower, upper, lower.sum(1), upper.sum(1)), batch_size=20)


def test_plain_loaders_and_a_loaded_checkpoint_bound_a_closed_form(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)
    exec(blocks(PAGE, "python")[0], found := {})
    ends = [found["bounds"].lower.item(), found["bounds"].upper.item()]
    true = np.array([0.2, 0.8]) * np.exp([0.2, 0.8])
    assert true[0] - 0.1 < ends[0] < true[0] < true[1] < ends[1] < true[1] + 0.1
    again = intervalprop.load("search.ckpt").propagate([0.2, 0.2], [0.8, 0.8])
    np.testing.assert_allclose([again.lower.item(), again.upper.item()], ends, atol=1e-5)


def test_a_data_module_and_a_backbone_by_class_path(work, capsys, monkeypatch):
    Path("mine.py").write_text(blocks(PAGE, "python")[1])
    monkeypatch.syspath_prepend(work)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    cli(blocks(PAGE, "sh")[0].split(maxsplit=1)[1].replace("-o", "--trainer.max_epochs 20 -o"))
    box = {"load": [1.2, 1.8], "length": [1.2, 1.5]}
    found = intervalprop.load("mine.ckpt", trust=True).propagate(box)
    assert 1.1 < found.lower.item() < 1.44 < 2.7 < found.upper.item() < 3.1
    with pytest.raises(InputError, match="trust"):
        Search.load_from_checkpoint("mine.ckpt")

    cli("predict --ckpt_path mine.ckpt --trust")
    cli("fit --ckpt_path mine.ckpt --trust --trainer.max_epochs 21")
    _, (run,) = mlflow_runs()
    assert run.data.params["trainer.max_epochs"] == "20"
    assert run.data.tags["trainer.max_epochs"] == "21"
    assert 0 < run.data.metrics["time/seconds_per_box"] < 10
    assert "one pass" in refusal("export mine.ckpt --trust -o mine.pt2", capsys)


def test_a_checkpoint_gives_back_the_arguments_and_goes_on_training(tmp_path):
    method = IBP(
        MLP([8]),
        loss=MidpointLoss(width_weight=0.02),
        optimizer=lambda it: torch.optim.SGD(it, 0.03),
    )
    fitter = trainer(enable_checkpointing=True, default_root_dir=tmp_path)
    fitter.fit(method, boxes(60), boxes(60, 1))
    path = fitter.checkpoint_callback.best_model_path
    loaded = BaseMethod.load_from_checkpoint(path)
    assert (type(loaded), loaded.loss) == (IBP, method.loss)
    assert loaded.configure_optimizers().defaults["lr"] == 0.03
    box = Interval(torch.full((1, 2), 0.3), torch.full((1, 2), 0.5))
    torch.testing.assert_close(loaded(box).upper, method(box).upper)
    (scores,) = trainer().test(loaded, boxes(60, 1), verbose=False)
    assert scores["test/calibrated/enclosure_rate"] >= 0.98
    trainer(max_epochs=3).fit(loaded, boxes(60), boxes(60, 1), ckpt_path=path)
    assert loaded.global_step == 9
    with pytest.raises(InputError, match="not of Naive"):
        Naive.load_from_checkpoint(path)


@pytest.mark.parametrize(
    ("kind", "name"),
    [(Search, "format_1/search"), (Naive, "format_1/naive"), (BaseMethod, "format_1/crown")],
)
def test_an_earlier_format_loads_as_a_method(kind, name):
    path = ROOT / f"tests/model/{name}.ckpt"
    stored = np.load(path.with_suffix(".npz"))
    box = Interval(*(torch.tensor(stored[f"x_{end}"]) for end in ("lower", "upper")))
    found = kind.load_from_checkpoint(path)(box).upper.detach()
    np.testing.assert_allclose(found, stored["upper"].reshape(found.shape), rtol=1e-3, atol=1e-3)


def test_the_automatic_model_takes_a_loader_and_loads_from_what_fit_saved(tmp_path):
    x = torch.rand(20, 2, dtype=torch.float64)
    fitter, box = trainer(), Interval(torch.full((1, 2), 0.3), torch.full((1, 2), 0.5))
    fitter.fit(method := Linear(), DataLoader(TensorDataset(x, x.sum(1)), batch_size=8))
    intervalprop.Model(method.surrogate).save(tmp_path / "model.ckpt")
    assert Auto.load_from_checkpoint(tmp_path / "model.ckpt")(box).upper.item() == pytest.approx(1)
    (found,) = fitter.predict(method, DataLoader(x, batch_size=20))
    torch.testing.assert_close(found.centre[:, 0], x.sum(1))
    with pytest.raises(InputError, match="ends of boxes"):
        fitter.predict(method, DataLoader(TensorDataset(x, x + 0.1), batch_size=20))


def test_an_image_is_a_field_on_a_grid_and_no_validation_data_give_no_allowance():
    runs = DataLoader(TensorDataset(torch.rand(8, 2), torch.rand(8, 3, 5)), batch_size=4)
    with pytest.warns(intervalprop.BoundsWarning, match="no allowance"):
        trainer().fit(method := Search(DeepONet([4], [4], 4)), runs)
    found = intervalprop.Model(method.surrogate).propagate([0.4, 0.4], [0.5, 0.5])
    assert (found.lower.shape, found.estimate_lower) == ((1, 3, 5), None)
    assert method.surrogate.schema.coordinates[6].tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    ("columns", "message"),
    [(3, "A batch must be"), (2, "trains on boxes")],
)
def test_a_loader_of_the_wrong_form_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        trainer().fit(Naive(MLP([4])), DataLoader(TensorDataset(*[torch.rand(8, 2)] * columns)))


def test_the_example_lowers_the_true_worst_case(capsys):
    found = runpy.run_path(str(ROOT / "examples/worst_load.py"))
    load = found["load"].detach().numpy()[None]
    true = np.abs(found["string"].bounds(load - 0.1, load + 0.1)).max()
    assert found["worst"].item() == pytest.approx(true, rel=0.01)
    assert capsys.readouterr().out == blocks(PAGE, "text")[0]
