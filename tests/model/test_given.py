"""Networks that were trained elsewhere."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.ensemble import RandomForestRegressor
from support import blocks, cli, refusal
from torch import nn

import intervalprop
from intervalprop import BoundsWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
BOX = {"a": [0.1, 0.9], "b": [0.2, 0.7]}
GRID = np.stack(np.meshgrid(np.linspace(0.1, 0.9, 150), np.linspace(0.2, 0.7, 150)), -1).reshape(
    -1, 2
)


class Residual(nn.Module):
    def __init__(self, normalised=True):
        super().__init__()
        torch.manual_seed(0)
        self.first, self.last = nn.Linear(2, 8), nn.Linear(8, 1)
        self.block = nn.Sequential(
            nn.LayerNorm(8) if normalised else nn.SiLU(), nn.Linear(8, 8), nn.GELU()
        )
        self.conv = nn.Conv1d(2, 2, 3, padding=1)

    def forward(self, x):
        h = self.first(4 * x - 2)
        h = self.conv(h.view(-1, 2, 4)).flatten(1)
        return self.last(h + self.block(h))


class Fourier(nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.lift, self.modes = nn.Linear(2, 16), nn.Parameter(torch.randn(9, dtype=torch.cfloat))

    def forward(self, x):
        h = self.lift(3 * x)
        return torch.tanh(torch.fft.irfft(torch.fft.rfft(h) * self.modes) + h)


def forest():
    x = pd.DataFrame(np.random.default_rng(0).random((100, 2)), columns=["b", "a"])
    fitted = RandomForestRegressor(4, random_state=0).fit(x, np.sin(5 * x.a) * x.b)
    return fitted, fitted.predict(pd.DataFrame(GRID[:, ::-1], columns=["b", "a"]))


def with_values(network):
    return network, network(torch.tensor(GRID).float()).detach().numpy()


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_values(Residual()),
        lambda: with_values(Fourier()),
        forest,
        lambda: (lambda x: np.sin(5 * x[:, 0]) * x[:, 1], np.sin(5 * GRID[:, 0]) * GRID[:, 1]),
    ],
    ids=["residual", "fourier", "forest", "numpy"],
)
def test_from_wrap_to_a_report(make, tmp_path):
    network, values = make()
    model = intervalprop.wrap(network, ["a", "b"], ["y"])
    found, width = model.propagate(BOX), np.ptp(values, axis=0)
    assert (abs(found.lower[0] - values.min(0)) <= 0.01 * width).all()
    assert (abs(found.upper[0] - values.max(0)) <= 0.01 * width).all()
    intervalprop.report(model, BOX, output=tmp_path / "page.html", require=["y <= 100"])
    assert "no allowance" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_design_and_drivers_of_a_function():
    model = intervalprop.wrap(lambda x: x[:, 0] ** 2 + 0.1 * x[:, 1], ["a", "b"], ["y"])
    inputs = {"a": {"choose": [0, 2], "tolerance": 0.1}, "b": [0, 1]}
    found = intervalprop.design(model, inputs, require=["y <= 1.1"], maximise="a")
    assert found.nominal["a"] == pytest.approx(0.9, abs=0.01)
    assert intervalprop.drivers(model, BOX)["b"].item() == pytest.approx(0.05 / 0.85)


def test_the_manuals_calibration_gives_an_allowance_and_flags():
    torch.manual_seed(0)
    exec(blocks("docs/own-networks.md", "python")[0], names := {})
    model, found = names["model"], names["bounds"]
    assert found.certified_upper >= found.upper > found.estimate_upper
    with pytest.warns(BoundsWarning, match="outside_range"):
        assert intervalprop.check(model, {"a": [0, 3], "b": 0.5}, "y <= 99").verdict == "undecided"
    with pytest.raises(InputError, match="is code"):
        model.save("model.ckpt")


def written(network, path, rows=None):
    shapes = None if rows else ({0: torch.export.Dim("rows")},)
    program = torch.export.export(
        network.eval(), (torch.rand(rows or 3, 2),), dynamic_shapes=shapes
    )
    if path.suffix == ".pt2":
        torch.export.save(program, path)
    else:
        pytest.importorskip("onnxscript")
        torch.onnx.export(program, f=path, input_names=["x"], verbose=False)
    return path


@pytest.mark.parametrize(
    ("suffix", "rows"), [("pt2", None), ("pt2", 3), ("onnx", None), ("onnx", 1)]
)
def test_a_file_is_bounded_certified_and_calibrated_by_the_commands(
    suffix, rows, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    network, values = with_values(Residual(normalised=False))
    path = written(network, Path(f"net.{suffix}"), rows)
    Path("box.csv").write_text("x0_lower,x0_upper,x1_lower,x1_upper\n0.1,0.9,0.2,0.7\n")
    cli(f"propagate {path} box.csv -o out.csv --certify --gap 0.02")
    found, width = pd.read_csv("out.csv").iloc[0], float(np.ptp(values))
    assert found.y_upper == pytest.approx(values.max(), abs=1e-3 * width)
    assert values.max() <= found.y_certified_upper < values.max() + 0.02 * width
    assert "y, certified" in capsys.readouterr().out

    runs = pd.DataFrame(GRID[::301], columns=["x0", "x1"]).assign(y=values[::301] + width / 50)
    runs.to_csv("runs.csv", index=False)
    cli(f"calibrate {path} runs.csv -o net.ckpt")
    safe = intervalprop.load("net.ckpt").propagate("box.csv")
    assert 0.02 * width < safe.upper.item() - values.max() < 0.08 * width


def test_a_pass_rests_on_the_certificate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network, values = with_values(Residual(normalised=False))
    path, limit = written(network, Path("net.pt2")), values.max() + 0.02 * np.ptp(values)
    Path("box.csv").write_text("x0_lower,x0_upper,x1_lower,x1_upper\n0.1,0.9,0.2,0.7\n")
    verdicts = []
    for options in ("", "--certify --splits 0", "--certify"):
        cli(f"propagate {path} box.csv -o out.csv --require y<={limit} {options}")
        verdicts.append(pd.read_csv("out.csv").verdict[0])
    assert verdicts == ["pass", "undecided", "pass"]


@pytest.mark.parametrize(
    ("part", "old", "new", "message"),
    [
        ("model.json", "torch.ops.aten.linear.default", "builtins.print", "builtins.print"),
        ("weights_config.json", '"use_pickle": false', '"use_pickle": true', "pickle"),
        ("model.json", "graph_module", "module", "damaged"),
    ],
)
def test_a_torch_file_runs_none_of_its_own_code(part, old, new, message, tmp_path):
    with (
        zipfile.ZipFile(written(nn.Linear(2, 1), tmp_path / "good.pt2")) as good,
        zipfile.ZipFile(tmp_path / "bad.pt2", "w") as bad,
    ):
        for name in good.namelist():
            content = good.read(name)
            bad.writestr(
                name,
                content.replace(old.encode(), new.encode()) if name.endswith(part) else content,
            )
    with pytest.raises(InputError, match=message):
        intervalprop.load(tmp_path / "bad.pt2")


def test_an_onnx_operator_that_is_not_read_is_named(tmp_path, capsys):
    onnx = pytest.importorskip("onnx")
    x, y = (onnx.helper.make_tensor_value_info(it, 1, [1, 2]) for it in "xy")
    graph = onnx.helper.make_graph([onnx.helper.make_node("Hardmax", ["x"], ["y"])], "g", [x], [y])
    onnx.save(onnx.helper.make_model(graph), tmp_path / "net.onnx")
    (boxes := tmp_path / "box.csv").write_text("x0,x1\n0,1\n")
    assert "Hardmax" in refusal(f"propagate {tmp_path}/net.onnx {boxes} -o out.csv", capsys)


def tent(x):
    """Its peak of 1 is too narrow for a search."""
    distance = (x - 0.3217).relu() + (0.3217 - x).relu()
    return (1 - 2000 * distance.sum(1, keepdim=True)).relu()


def test_a_peak_that_the_search_misses_does_not_pass(tmp_path):
    model = intervalprop.wrap(tent, ["a", "b"], ["y"])
    verdicts = [
        intervalprop.check(model, BOX, f"y <= {limit}", certify=True, seconds=30).verdict[0]
        for limit in (0.5, 1.05, 1.00001)
    ]
    assert verdicts == ["fail", "pass", "undecided"]
    unsplit = intervalprop.propagation.Certify(0)
    assert intervalprop.check(model, BOX, "y <= 0.5", certify=unsplit).verdict[0] == "undecided"
    options = {"require": "y <= 0.5", "output": tmp_path / "r.html"}
    page = intervalprop.report(model, BOX, certify=unsplit, **options).read_text()
    assert "proved for the network, not for the solver" in page
    assert "certificate does not rule one out" in page
    assert "are not proved" in intervalprop.report(model, BOX, **options).read_text()


def test_certifying_stops_once_a_requirement_is_proved():
    model = intervalprop.wrap(Residual(False), ["a", "b"], ["y"])
    tight = model.propagate(BOX, certify=True, gap=0.01)
    limit = float((2 * tight.upper - tight.lower)[0, 0])
    found = intervalprop.check(model, BOX, f"y <= {limit}", certify=True, gap=0.01)
    assert found.verdict[0] == "pass"
    assert tight.certified_upper < found.bounds.certified_upper <= limit


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("opset", "pool"), [(13, nn.AvgPool2d(2)), (20, nn.AvgPool2d(3, 2, 1, count_include_pad=False))]
)
def test_an_onnx_file_with_gelu_and_pooling_is_certified(opset, pool, tmp_path):
    torch.manual_seed(0)
    network = nn.Sequential(
        *(nn.Linear(2, 32), nn.GELU(), nn.Unflatten(1, (2, 4, 4)), nn.Conv2d(2, 2, 3, padding=1)),
        *(nn.BatchNorm2d(2), nn.SiLU(), pool, nn.Flatten(), nn.Linear(8, 1)),
    ).eval()
    torch.onnx.export(
        network, (torch.ones(1, 2),), tmp_path / "n.onnx", opset_version=opset, dynamo=False
    )
    found = intervalprop.load(tmp_path / "n.onnx").propagate(GRID[:1], GRID[-1:], certify=True)
    true = network(torch.tensor(GRID).float()).detach().numpy()
    assert found.certified_lower <= true.min() < true.max() <= found.certified_upper
    assert found.certified_upper - found.certified_lower < 1.05 * np.ptp(true)
