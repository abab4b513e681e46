import json
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from support import TINY, cli, mlflow_runs, newest_run, refusal, same_weights

import intervalprop
from intervalprop.backbones import MLP
from intervalprop.data import Generated
from intervalprop.methods import IBP, Naive
from intervalprop.model import checkpoint as checkpoints
from intervalprop.problems import Regression
from intervalprop.propagation import AutoLiRPA, LowerUpper


@pytest.mark.parametrize("method", ["naive", "ibp", "inn", "search"])
def test_a_short_fit_comes_near_the_closed_form(work, method):
    cli(f"fit --config regression/{method} --data.problem.noise 0")
    lower, upper = np.array([[0.2], [0.55], [0.7]]), np.array([[0.25], [0.6], [0.75]])
    bounds = intervalprop.load(newest_run() / "best.ckpt").propagate(lower, upper)
    np.testing.assert_allclose(
        [bounds.estimate_lower, bounds.estimate_upper], Regression().bounds(lower, upper), atol=0.03
    )


def test_a_model_built_in_python_saves_plain_data_that_loads_and_scores(work, capsys):
    method = Naive(MLP([np.int64(8)], torch.nn.LeakyReLU(0.3)), form=LowerUpper())
    trainer = Trainer(max_epochs=1, logger=False, enable_checkpointing=False)
    trainer.fit(method, datamodule=Generated(Regression()))
    trainer.save_checkpoint("python.ckpt")
    torch.load("python.ckpt", weights_only=True)
    box = Generated(Regression()).splits.test.x
    expected = trainer.predict(method, datamodule=trainer.datamodule)[0]
    found = intervalprop.load("python.ckpt").propagate(box.lower, box.upper)
    torch.testing.assert_close(found.upper, expected.upper.maximum(expected.lower))
    assert "model.backbone" in refusal(
        "test --config regression/naive --ckpt_path python.ckpt", capsys
    )


def test_a_non_finite_loss_stops_the_run_and_keeps_the_last_good_checkpoint(
    work, capsys, monkeypatch
):
    healthy = Naive.training_loss
    monkeypatch.setattr(
        Naive,
        "training_loss",
        lambda self, *args: healthy(self, *args) * (torch.nan if self.current_epoch else 1),
    )
    assert "non-finite in epoch 1" in refusal(f"fit --config regression/naive {TINY}", capsys)
    for name in ("best.ckpt", "last.ckpt"):
        state = checkpoints.read(newest_run() / name)["state_dict"]
        assert all(value.isfinite().all() for value in state.values())
    assert mlflow_runs()[1][0].info.status == "FAILED"


@pytest.mark.parametrize("method", ["naive", "crown", "inn", "search"])
def test_mixed_precision_changes_nothing_and_float64_works(work, method):
    runs = {}
    for precision in ("32-true", "bf16-mixed", "64-true"):
        cli(f"fit --config regression/{method} {TINY} --trainer.precision {precision}")
        runs[precision] = newest_run()
    scores = {key: json.loads((run / "metrics.json").read_text()) for key, run in runs.items()}
    assert same_weights(runs["32-true"] / "last.ckpt", runs["bf16-mixed"] / "last.ckpt")
    assert scores["32-true"] == scores["bf16-mixed"]
    assert intervalprop.load(runs["64-true"] / "best.ckpt").surrogate.dtype == torch.float64
    assert np.isfinite(list(scores["64-true"].values())).all()


@pytest.mark.parametrize("method", ["ibp", "crown"])
def test_one_setting_switches_to_auto_lirpa_and_checkpoints_run_on_either(work, method):
    own = getattr(intervalprop.propagation, method.upper())()
    lower, upper = np.zeros((2, 100)), np.full((2, 100), 0.2)
    for option, other in (("", AutoLiRPA()), ("--model.engine AutoLiRPA", own)):
        cli(
            f"fit --config poisson/{method} {TINY} {option} "
            "--model.backbone.activation torch.nn.ReLU"
        )
        assert f"poisson-{method}-" in newest_run().name
        models = [intervalprop.load(newest_run() / "best.ckpt", engine=e) for e in (None, other)]
        assert type(models[0].surrogate.engine) is not type(models[1].surrogate.engine)
        first, second = (model.propagate(lower, upper) for model in models)
        np.testing.assert_allclose(first.upper, second.upper, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("regression/ibp --model.backbone.activation torch.nn.GELU", "GELU"),
        ("regression/inn --model.backbone.activation torch.nn.ELU", "ELU"),
        ("regression/inn --model.backbone MLP", "IntervalMLP"),
        ("regression/ibp --model.engine CROWN", "IBP or AutoLiRPA"),
        ("poisson/crown --model.engine AutoLiRPA --model.engine.method alpha-CROWN", "gradients"),
        ("regression/naive --model.backbone DeepONet", "use an MLP"),
        ("regression/naive --data.pointwise true", "single runs"),
        ("regression/naive --trainer.precision bf16-true", "float32"),
        ("regression/naive --model.optimizer.lr -1", "lr > 0"),
        ("regression/naive --trainer.max_epochs -1", "max_epochs"),
    ],
)
def test_what_cannot_train_is_refused_before_a_run_exists(work, capsys, options, cause):
    assert cause in refusal(f"fit --config {options}", capsys)
    assert not Path("mlruns/runs").exists()


def test_the_ramp_grows_boxes_from_their_centres(work, monkeypatch):
    method, data = IBP(MLP([4]), ramp=0.5), Generated(Regression(widths=(0.05, 0.05)))
    widths, objective = [], method.objective

    def watched(network, x, y):
        widths.append((x.width[0] * method.surrogate.inputs.scale).item())
        return objective(network, x, y)

    monkeypatch.setattr(method, "objective", watched)
    Trainer(max_steps=4, logger=False, enable_checkpointing=False, limit_val_batches=0).fit(
        method, data
    )
    assert widths == pytest.approx([0, 0.025, 0.05, 0.05], abs=1e-6)
