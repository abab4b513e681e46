import errno
import json
import shutil
import signal
from pathlib import Path

import pytest
from support import (
    TINY,
    cli,
    finish,
    mlflow_runs,
    newest_run,
    refusal,
    same_weights,
    start,
    wait_for,
    write_runs,
)

import intervalprop
from intervalprop.methods import Method
from intervalprop.model import checkpoint as checkpoints
from intervalprop.terminal import Stopped

LONG = "fit --config regression/ibp --trainer.max_epochs 12"


def steps_logged(key):
    client, (run,) = mlflow_runs()
    return sorted(metric.step for metric in client.get_metric_history(run.info.run_id, key))


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    cli(f"{LONG} --trainer.default_root_dir {folder}/mlruns --trainer.logger false")
    return newest_run(folder)


@pytest.mark.parametrize(
    ("number", "status", "state"),
    [
        (signal.SIGINT, 130, "KILLED"),
        (signal.SIGKILL, -9, "RUNNING"),
    ],
)
def test_a_killed_process_resumes_to_identical_weights(work, uninterrupted, number, status, state):
    process = start(LONG)
    wait_for(lambda: list(work.glob("mlruns/runs/*/last.ckpt")), process)
    process.send_signal(number)
    assert "Traceback" not in finish(process, status)
    assert mlflow_runs()[1][0].info.status == state
    assert checkpoints.read(newest_run() / "last.ckpt")["global_step"] < 600

    cli(f"fit --ckpt_path {newest_run()}/last.ckpt")
    for name in ("last.ckpt", "best.ckpt"):
        assert same_weights(newest_run() / name, uninterrupted / name)
    assert steps_logged("val/loss") == steps_logged("train/loss") == list(range(49, 600, 50))
    assert mlflow_runs()[1][0].info.status == "FINISHED"


@pytest.mark.parametrize("options", ["naive --trainer.precision 64-true", "crown", "inn", "search"])
def test_field_methods_resume_to_identical_weights(work, monkeypatch, options):
    command = (
        f"fit --config poisson/{options} {TINY} --trainer.max_epochs 3 --model.points_per_step 9"
    )
    cli(command)
    whole, step = newest_run(), Method.training_step

    def stop_in_the_second_epoch(self, *args):
        if self.global_step == 3:
            raise Stopped(signal.SIGTERM)
        return step(self, *args)

    with monkeypatch.context() as patch:
        patch.setattr(Method, "training_step", stop_in_the_second_epoch)
        with pytest.raises(SystemExit, match="143"):
            cli(command)
    cli(f"fit --ckpt_path {newest_run()}/last.ckpt")
    assert newest_run() != whole
    assert same_weights(newest_run() / "last.ckpt", whole / "last.ckpt")


def test_a_full_disk_leaves_whole_checkpoints_and_a_failed_run(work, capsys, monkeypatch):
    write = Path.write_bytes

    def fill_up(path, content):
        if list(work.glob("mlruns/runs/*/last.ckpt")):
            write(path, content[:100])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert "No space left" in refusal(f"fit --config regression/naive {TINY}", capsys)
    assert checkpoints.read(newest_run() / "last.ckpt")["global_step"] == 2
    assert checkpoints.read(newest_run() / "best.ckpt")["global_step"] == 2
    assert not list(newest_run().glob(".partial*"))
    assert mlflow_runs()[1][0].info.status == "FAILED"


def test_training_longer_continues_the_run_at_a_useful_learning_rate(work):
    cli("fit --config regression/naive --trainer.max_epochs 2")
    cli(
        f"fit --config regression/naive --ckpt_path {newest_run()}/last.ckpt --trainer.max_epochs 6"
    )
    client, (run,) = mlflow_runs()
    rates = {m.step: m.value for m in client.get_metric_history(run.info.run_id, "train/lr")}
    assert rates[99] < 0.001 < 0.005 < rates[149]
    assert steps_logged("test/cwc") == [100, 300]
    scores = json.loads((newest_run() / "metrics.json").read_text())
    assert run.data.metrics["test/cwc"] == scores["test/cwc"]
    assert run.data.tags["trainer.max_epochs"] == "6"


def test_a_moved_last_checkpoint_resumes_alone_and_keeps_the_earlier_best(
    work, tmp_path_factory, monkeypatch
):
    cli(f"fit --config regression/naive {TINY}")
    best, elsewhere = newest_run().resolve() / "best.ckpt", tmp_path_factory.mktemp("elsewhere")
    shutil.copy(newest_run() / "last.ckpt", elsewhere)
    monkeypatch.chdir(elsewhere)
    loss = Method.training_step
    monkeypatch.setattr(Method, "training_step", lambda *args: -1000 * loss(*args))
    stored = checkpoints.read("last.ckpt")
    for state in stored["optimizer_states"][0]["state"].values():
        state["mean"].zero_()
    checkpoints.write(stored, "last.ckpt")
    cli("fit --ckpt_path last.ckpt --trainer.max_epochs 4")
    assert same_weights(newest_run() / "best.ckpt", best)
    assert not same_weights(newest_run() / "last.ckpt", best)
    assert mlflow_runs()[1][0].data.tags["resumed_from"] == stored["intervalprop"]["run_id"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--model.optimizer.lr 0.5", "model.optimizer.lr is 0.01"),
        ("--model.backbone.hidden [4]", "model.backbone.hidden"),
        ("--data.n_train 50", "data.n_train"),
        ("--data.augmentation GridAugmentation", "data.augmentation"),
        ("--seed_everything 1", "seed_everything"),
        ("--trainer.max_epochs 1", "max_epochs"),
        ("--model.lr 0.5", "lr"),
    ],
)
def test_an_override_that_cannot_apply_is_refused_and_leaves_the_run_alone(
    trained, capsys, options, cause
):
    folder = trained("naive")
    before = (folder / "config.yaml").read_text()
    assert cause in refusal(f"fit --ckpt_path {folder}/last.ckpt {options}", capsys)
    assert (folder / "config.yaml").read_text() == before
    assert {run.info.status for run in mlflow_runs(folder.parents[2])[1]} == {"FINISHED"}


def test_moved_data_resume_and_changed_data_do_not(work, capsys):
    write_runs("a.csv", rows=20)
    cli("fit --config files/table --data.path a.csv --data.outputs y --trainer.max_steps 3")
    resume = f"fit --ckpt_path {newest_run()}/last.ckpt --data.path b.csv --trainer.max_steps 60"
    Path("b.csv").write_text(Path("a.csv").read_text().replace("7.0", "7.5", 10))
    assert "data differ" in refusal(resume, capsys)
    Path("a.csv").replace("b.csv")
    cli(resume)
    assert checkpoints.read(newest_run() / "last.ckpt")["global_step"] == 60
    assert len(mlflow_runs()[1]) == 1


def test_last_is_no_shorthand_that_trains_from_scratch(work, capsys):
    assert "No checkpoint at last" in refusal(
        "fit --config regression/naive --ckpt_path last", capsys
    )


def test_new_engine_settings_reach_both_checkpoints_and_a_new_algorithm_is_refused(work, capsys):
    cli(f"fit --config regression/search {TINY}")
    cli(f"fit --ckpt_path {newest_run()}/last.ckpt --model.engine.starts 16")
    cli(f"fit --ckpt_path {newest_run()}/last.ckpt")
    for name in ("best.ckpt", "last.ckpt"):
        assert intervalprop.load(newest_run() / name).surrogate.engine.starts == 16
    cli(f"fit --config poisson/ibp {TINY} --model.engine IBP --model.engine.fold false")
    command = f"fit --ckpt_path {newest_run()}/last.ckpt --model.engine.fold true"
    assert "trained through IBP-unfolded" in refusal(command, capsys)


@pytest.mark.parametrize(
    "options",
    ["--trainer.max_steps 80", "--trainer.max_epochs 3 --trainer.check_val_every_n_epoch 2"],
)
def test_the_last_weights_compete_even_if_no_validation_falls_on_them(work, options):
    cli(f"fit --config regression/naive {options}")
    assert same_weights(newest_run() / "best.ckpt", newest_run() / "last.ckpt")
