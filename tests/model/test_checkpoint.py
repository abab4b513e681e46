import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from support import cli, finish, newest_run, python, refusal

import intervalprop
from intervalprop import InputError
from intervalprop.model import checkpoint as checkpoints

FORMAT_1 = Path(__file__).parent / "format_1"
RELEASED = Path(__file__).parents[1] / "compatibility/v0_2/stored"
KINDS = {
    FORMAT_1 / "naive.ckpt": "PairedNetwork",
    FORMAT_1 / "crown.ckpt": "BoxNetwork",
    FORMAT_1 / "search.ckpt": "PointNetwork",
    RELEASED / "calibrated_network.ckpt": "PointNetwork",
    RELEASED / "intervals.ckpt": "MarginedNetwork",
    RELEASED / "input_field.ckpt": "Emulator",
    RELEASED / "calibrated_smooth.ckpt": "Emulator",
    RELEASED / "one_pass.ckpt": "Distilled",
}


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
@pytest.mark.parametrize("name", ["naive", "crown", "inn", "search", "one_pass", "calibrated"])
def test_checkpoints_of_format_1_give_their_recorded_bounds(name):
    expected = np.load(FORMAT_1 / f"{name}.npz")
    model = intervalprop.load(FORMAT_1 / f"{name}.ckpt")
    bounds = model.propagate(expected["x_lower"], expected["x_upper"])
    np.testing.assert_allclose(bounds.lower, expected["lower"], atol=1e-4)
    np.testing.assert_allclose(bounds.upper, expected["upper"], atol=1e-4)


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
@pytest.mark.parametrize("name", ["kriging", "network"])
def test_emulators_of_format_2_give_their_recorded_bounds(name):
    stored = FORMAT_1.with_name("format_2") / name
    expected = np.load(f"{stored}.npz")
    bounds = intervalprop.load(f"{stored}.ckpt").propagate(expected["x_lower"], expected["x_upper"])
    np.testing.assert_allclose(bounds.lower, expected["lower"], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(bounds.upper, expected["upper"], rtol=1e-3, atol=1e-3)


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
def test_the_linear_emulator_of_format_2_holds_its_own_points_which_its_record_missed():
    stored = FORMAT_1.with_name("format_2") / "linear"
    expected, model = np.load(f"{stored}.npz"), intervalprop.load(f"{stored}.ckpt")
    bounds = model.propagate(expected["x_lower"], expected["x_upper"], worst_case=True)
    x = bounds.lower_at[:, 0]
    assert ((expected["x_lower"] <= x) & (x <= expected["x_upper"])).all()
    np.testing.assert_allclose(bounds.lower, model.propagate(x, x).lower, atol=1e-5)
    for wider in (expected["lower"] - bounds.lower, bounds.upper - expected["upper"]):
        assert -1e-3 < wider.min() <= wider.max() < 0.02


@pytest.mark.parametrize("name", ["naive", "crown", "inn", "search"])
def test_checkpoints_of_format_1_resume(work, name):
    cli(f"fit --ckpt_path {FORMAT_1 / name}.ckpt --trainer.max_epochs 3")
    assert checkpoints.read(newest_run() / "last.ckpt")["global_step"] == 30


def small_box_bounds(model):
    domain = model.surrogate.domain
    found = model.propagate(
        *((domain.low + it * (domain.high - domain.low))[None] for it in (0.4, 0.5))
    )
    return found.values() | found.flags


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
@pytest.mark.parametrize("path", KINDS, ids=lambda path: path.stem)
def test_an_earlier_format_gets_its_kind_and_is_written_as_the_present_one(path, tmp_path):
    assert torch.load(path, weights_only=True)["intervalprop"]["format"] < 3
    model = intervalprop.load(path)
    assert type(model.surrogate).__name__ == KINDS[path]
    checkpoints.write(checkpoints.of(model.surrogate), tmp_path / "again.ckpt")
    header = torch.load(tmp_path / "again.ckpt", weights_only=True)["intervalprop"]
    assert header["format"] == 3
    assert header["surrogate"]["kind"].endswith(f".{KINDS[path]}")
    again = intervalprop.load(tmp_path / "again.ckpt")
    torch.testing.assert_close(small_box_bounds(again), small_box_bounds(model), rtol=0, atol=0)


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
@pytest.mark.parametrize("name", ["smooth", "one_pass"])
def test_calibrating_an_earlier_format_writes_the_present_one(name, tmp_path):
    old, new = RELEASED / f"{name}.ckpt", tmp_path / "new.ckpt"
    cli(f"calibrate {old} {RELEASED / 'held_out.csv'} --coverage 0.9 -o {new}")
    header = torch.load(new, weights_only=True)["intervalprop"]
    assert header["format"] == 3
    assert "blindness" not in str(header)
    before, after = (small_box_bounds(intervalprop.load(it)) for it in (old, new))
    margin = header["surrogate"]["calibration"]["margin"]
    torch.testing.assert_close(after["upper"], before["upper"] + margin)


def test_the_best_checkpoint_within_a_last_one_is_migrated_too():
    best = checkpoints.read(RELEASED / "network_run/last.ckpt")["intervalprop"]["best"]
    assert best["intervalprop"]["format"] == 3
    assert best["intervalprop"]["surrogate"]["kind"].endswith(".PointNetwork")


def test_propagating_imports_nothing_that_only_fitting_needs():
    script = (
        "import sys, intervalprop\n"
        f"intervalprop.load({str(RELEASED / 'smooth.ckpt')!r}).propagate([0.2, 1.2], [0.7, 1.5])\n"
        "print(*sys.modules)"
    )
    imported = set(finish(python("-c", script)).split())
    assert "intervalprop.emulation.process" in imported
    assert not imported & {
        "scipy.optimize",
        "sklearn",
        "lightning",
        "intervalprop.emulation.fitting",
    }


class Payload:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def flip_a_weight(path):
    weight = checkpoints.read(path)["state_dict"]["surrogate.backbone.layers.2.weight"]
    found = weight.numpy().tobytes()
    return path.read_bytes().replace(found, bytes([found[0] ^ 1]) + found[1:])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda path: path.read_bytes()[:-100], "truncated"),
        (lambda path: b"", "truncated"),
        (lambda path: b"x,y\n1,2\n", "not a checkpoint"),
        (flip_a_weight, "damaged"),
        (lambda path: {"state_dict": {}}, "not an intervalprop checkpoint"),
        (lambda path: Payload(), "plain data"),
        (lambda path: {"intervalprop": {"format": 99}}, "Upgrade"),
        (lambda path: {"intervalprop": {"format": 1}}, "incomplete"),
    ],
)
def test_a_bad_checkpoint_gets_a_clear_message(work, trained, content, cause):
    made = content(trained("naive") / "best.ckpt")
    if isinstance(made, bytes):
        Path("bad.ckpt").write_bytes(made)
    else:
        torch.save(made, "bad.ckpt")
    with pytest.raises(InputError, match=cause):
        intervalprop.load("bad.ckpt")
    assert not Path("ran").exists()


@pytest.fixture
def outside(work, trained, monkeypatch):
    """A checkpoint to alter, beside a module that leaves a mark when it is imported."""
    source = "open('ran', 'w').close()\nfrom intervalprop.backbones import MLP\nclass Net(MLP): ..."
    Path("outside.py").write_text(source)
    monkeypatch.syspath_prepend(work)
    yield checkpoints.read(trained("naive") / "last.ckpt")
    sys.modules.pop("outside", None)


def test_an_outside_class_is_imported_only_on_trust(outside):
    outside["intervalprop"]["surrogate"]["backbone"]["class_path"] = "outside.Net"
    checkpoints.write(outside, "outside.ckpt")
    with pytest.raises(InputError, match="--trust"):
        intervalprop.load("outside.ckpt")
    assert not Path("ran").exists()
    assert type(intervalprop.load("outside.ckpt", trust=True).surrogate.backbone).__name__ == "Net"


@pytest.mark.parametrize(
    ("kind", "cause"), [("outside.Net", "--trust"), ("torch.nn.Linear", "is no Surrogate")]
)
def test_a_kind_must_be_a_surrogate_and_trusted(outside, kind, cause):
    outside["intervalprop"]["surrogate"]["kind"] = kind
    with pytest.raises(InputError, match=cause):
        checkpoints.surrogate_in(outside)
    assert not Path("ran").exists()


@pytest.mark.parametrize("path", ["intervalprop.cli.Path", "intervalprop.cli.main", "torch.load"])
def test_a_name_that_the_package_merely_imports_is_not_its_own(outside, path):
    outside["intervalprop"]["surrogate"]["backbone"] = {"class_path": path, "init_args": {}}
    with pytest.raises(InputError, match="--trust"):
        checkpoints.surrogate_in(outside)


@pytest.mark.parametrize(
    "backbone", [{"class_path": "outside.Net"}, "outside.Net", '{"class_path": "outside\\x2eNet"}']
)
def test_the_stored_config_imports_nothing_either(outside, capsys, backbone):
    outside["intervalprop"]["config"]["model"]["init_args"]["backbone"] = backbone
    checkpoints.write(outside, "outside.ckpt")
    assert "--trust" in refusal("fit --ckpt_path outside.ckpt", capsys)
    assert not Path("ran").exists()
