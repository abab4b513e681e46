"""What reaches the solver is what the template says."""

import json
import math
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from intervalprop import InputError
from intervalprop.studies.running import keeper, records
from intervalprop.studies.settings import Settings
from intervalprop.studies.solvers.fingerprint import dependencies
from intervalprop.studies.solvers.function import Function
from intervalprop.studies.solvers.program import Program
from intervalprop.studies.solvers.templates import Text, width

pytestmark = pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")


def filled(text, **inputs):
    return Text(text, "deck").filled(inputs)


@pytest.mark.parametrize(
    "formula",
    ["exp(-a**2)", "2**b**2", "-a**2", "(-2)**b", "a**-b", "-2**2", "a - -b**2 * 3", "-(a + b)**2"],
)
def test_a_formula_means_what_it_does_in_python(formula):
    names = {"a": 2.0, "b": 3, "exp": math.exp}
    assert float(filled(f"{{{{ {formula} }}}}", a=2.0, b=3)) == pytest.approx(eval(formula, names))


@pytest.mark.parametrize(
    ("text", "deck"),
    [
        ("3, {{-load}}", "3, -300.0"),
        ("{{ -load | width(6) }}|{{ -(load | abs) }}", "-300.0|-300.0"),
        ("{{ load / 3e7 }}", "1.0e-05"),
        ("** {% raw %}{{x}}{% endraw %}\n*CLOAD\n", "** {{x}}\n*CLOAD\n"),
        ("** {% if load %}on{% endif %}\r\n*CLOAD\nend\r\n", "** on\r\n*CLOAD\nend\r\n"),
        ("  {% for i in (1, 2) %}\r\n{{ i }}\r\n  {% endfor %}\r\nend", "1\r\n2\r\nend"),
        ("{% raw %}\n{% x %}\n{{-y}}\n{% endraw %}\n{{ load }}", "{% x %}\n{{-y}}\n300.0"),
        ("a\n{%- if load %}\nb\n{%- endif %}\nc", "abc"),
    ],
)
def test_signs_and_line_ends_stay_as_written(text, deck):
    assert filled(text, load=300.0) == deck


@pytest.mark.parametrize(
    "text", ['{{ "%8.3f" % load*2 }}', "{{ load * 2 | width(8) }}", "3, {{- load }}"]
)
def test_what_could_be_read_two_ways_is_refused(text):
    with pytest.raises(InputError, match="line 1"):
        filled(text, load=3)


def test_a_width_is_filled_with_the_most_digits_and_has_a_point():
    assert [width(it, 8) for it in (210000, 0.0012, 2.1e11, -1 / 3)] == [
        "210000.0",
        "  0.0012",
        "  2.1e11",
        "-.333333",
    ]
    random = np.random.default_rng(0)
    for value in random.normal(size=200) * 10.0 ** random.integers(-20, 20, 200):
        text = width(value, 10)
        assert (len(text), "." in text) == (10, True)
        assert float(text) == pytest.approx(value, rel=5e-4)


def program(tmp_path, deck, **inputs):
    (tmp_path / "deck").write_text(deck)
    space = Settings.of(inputs, outputs=["y"], solved=False).space
    return Program(["python"], ["deck"], tmp_path), space


@pytest.mark.parametrize(
    ("deck", "written"),
    [
        ("{{ a }}", 1.23456),
        ('{{ "%.2f" % a }}', 1.23),
        ('** {{ a }}\n{{ "%.0f" % (1000 * a) }}', 1.235),
        ("{{ (100 * a) | int }}", 1.23),
        ("{{ [a, 1.5] | max }}", 1.23456),
        ('{{ "%.1f" % a }} see inputs.json', 1.23456),
    ],
)
def test_a_run_is_recorded_as_it_was_written(tmp_path, deck, written):
    solver, space = program(tmp_path, deck, a=[1, 2])
    assert solver.as_written({"a": 1.23456}, space) == {"a": written}
    assert solver.idle(space, 0.01) == {}


@pytest.mark.parametrize("deck", ["{{ a }} ${b}", "{{ a }}\n** b = {{ b }}", "{{ a + 0 * b }}"])
def test_an_input_that_does_not_vary_in_the_deck_is_found(tmp_path, deck):
    solver, space = program(tmp_path, deck, a=[1, 2], b=[1, 2])
    assert list(solver.idle(space, 0.01)) == ["b"]


@pytest.mark.parametrize(
    ("b", "verdict"), [("1", "undecided"), ("$(grep -o '[0-9.]*' in*n | tail -1)", "pass")]
)
def test_nothing_passes_while_an_input_shows_neither_in_the_deck_nor_in_the_runs(study, b, verdict):
    script = f"""awk "BEGIN {{print {{{{ a }}}} * {b}}}" | sed 's/.*/{{"y": &}}/' > outputs.json"""
    out = study(None, {"a": (1, 2), "b": (1, 2)}, command=["sh", "-c", script], require="y <= 5")
    assert out.verdict == verdict
    assert any("varies with b," in note for note in out.model.notes) == (verdict != "pass")


def test_a_step_reads_the_file_that_the_step_before_it_made(study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mesh.txt").write_text("10")
    Path("solve.sh").write_text('echo "{\\"y\\": $(cat $1), \\"z\\": $THREADS}" > outputs.json')
    command = [["sh", "-c", "echo {{ a }} > mesh.txt"], ["sh", "solve.sh", "mesh.txt"]]
    out = study(
        None, {"a": (1, 2)}, ["y", "z"], command=command, environment={"THREADS": 16}, budget=3
    )
    assert list(out.runs.y) == list(out.runs.a)
    assert set(out.runs.z) == {16}


def test_a_solver_does_not_inherit_the_one_thread_of_a_dask_worker(tmp_path):
    assert os.environ["OMP_NUM_THREADS"] == "1"
    job = {"commands": [["sh", "-c", "echo [$OMP_NUM_THREADS]"]], "folder": ".", "timeout": None}
    for name, users in {"unset": None, "set": "8"}.items():
        records.write(tmp_path / name / "job.json", job)
        keeper.attend(tmp_path / name, {"OMP_NUM_THREADS": ("1", users)})
        assert (tmp_path / name / "stdout.txt").read_text() == f"[{users or ''}]\n"


def settings(tmp_path, text):
    (tmp_path / "study.yaml").write_text(f"outputs: [y]\n{text}")
    return Settings.of(tmp_path / "study.yaml", solved=False)


def test_numbers_in_a_file_are_as_typed(tmp_path):
    read = settings(tmp_path, "inputs: {a: [010, 020]}\nbudget: 010\ntimeout: 2:30:00")
    assert (read.space.high.item(), read.budget, read.timeout) == (20, 10, 9000)
    with pytest.raises(InputError, match="hours or in minutes"):
        settings(tmp_path, "inputs: {a: [1, 2]}\ntimeout: 2:30")


def test_a_file_that_is_nested_too_deeply_is_refused(tmp_path, request):
    """Some libraries raise Python's limit, which would only make this slow."""
    request.addfinalizer(partial(sys.setrecursionlimit, sys.getrecursionlimit()))
    sys.setrecursionlimit(1000)
    with pytest.raises(InputError, match="nested too deeply"):
        settings(tmp_path, "inputs:\n" + "- " * 3000 + "1")


@pytest.mark.parametrize(
    ("entry", "unit", "ends"),
    [
        ("63.4k +- 1%", "", (62766, 64034)),
        ("[10n, 22n]", "", (1e-8, 2.2e-8)),
        ("4k7..1Meg", "", (4700, 1e6)),
        ("{nominal: 2.2u, tolerance: 100n}", "", (2.1e-6, 2.3e-6)),
        ("5m..6m", "H", (0.005, 0.006)),
        ("5m..6m", "m", (5, 6)),
        ("5m..6m", "", None),
        ("5k..6k", "kN", None),
    ],
)
def test_a_prefix_is_read_unless_it_could_be_a_unit(tmp_path, entry, unit, ends):
    text = f"inputs:\n  a: {entry}\nunits: {json.dumps({'a': unit})}"
    if ends is None:
        with pytest.raises(InputError, match="othing is converted"):
            settings(tmp_path, text)
    else:
        assert settings(tmp_path, text).space.inputs["a"].ends == pytest.approx(ends)


def test_a_module_that_a_script_imports_is_watched(study, tmp_path):
    (helper := tmp_path / "steel.py").write_text("E = 2")
    (script := tmp_path / "solve.py").write_text(
        "import json, steel\n"
        "y = json.load(open('inputs.json'))['a'] * steel.E\n"
        "json.dump({'y': y}, open('outputs.json', 'w'))"
    )
    settings = {"inputs": {"a": (1, 2)}, "command": [sys.executable, str(script)], "budget": 3}
    study(**settings)
    helper.write_text("E = 3")
    with pytest.raises(InputError, match="the module steel"):
        study(**settings)


def test_a_package_of_another_environment_is_not_read_and_its_old_folders_resume(
    study, tmp_path, monkeypatch
):
    (packages := tmp_path / "cluster" / "site-packages").mkdir(parents=True)
    (packages / "alloys.py").write_text("import alloy_tables")
    (tables := packages / "alloy_tables.py").write_text("E = 2")
    monkeypatch.syspath_prepend(packages)

    def solve(a):
        import alloys

        return a * alloys.alloy_tables.E

    settings = {"function": solve, "inputs": {"a": (1, 2)}, "budget": 3}
    assert "the module alloy_tables" not in dependencies(solve)
    with monkeypatch.context() as released:
        released.setattr(Function, "watched", Function.once_watched)
        first = study(**settings)
    header = records.read(path := tmp_path / "out" / "ledger" / "study.json")
    del header["skips_packages"]
    records.write(path, header)
    tables.write_text("E = 3")
    with pytest.raises(InputError, match="the module alloy_tables"):
        study(**settings)
    tables.write_text("E = 2")
    assert study(**settings).runs.equals(first.runs)
