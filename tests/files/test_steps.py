"""Steps, complex values and named components, in the files of each solver."""

import shutil
import struct
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import pyvista as pv
from mesh_samples import WRITERS, field
from scipy.io import netcdf_file, savemat

from intervalprop import InputError, files
from intervalprop.files import limits
from intervalprop.files.results import read_result, read_results
from intervalprop.files.results.steps import steps_of

GIVEN = Path(__file__).parents[1] / "cases/given"
needs_ccx = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")


def value(path, name, steps=None):
    return read_result(path, [name], steps=steps_of(steps)).values.squeeze().tolist()


def written(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    return path


def solved(tmp_path, deck):
    deck = deck.replace("*NODE FILE", "*NODE PRINT, NSET=TIP\nU\n*NODE FILE")
    written(tmp_path, "job.inp", deck)
    subprocess.run(["ccx", "job"], cwd=tmp_path, check=True, capture_output=True)
    return tmp_path / "job.dat", tmp_path / "job.frd"


@needs_ccx
@pytest.mark.parametrize(
    "change",
    [
        ("*END STEP\n*STEP", "*END STEP\n*STEP\n*FREQUENCY\n2\n*END STEP\n*STEP"),
        ("*END STEP\n*STEP", "*END STEP\n*STEP\n*BUCKLE\n1\n*CLOAD\nTIP,1,-30\n*END STEP\n*STEP"),
        ("*STATIC", "*STATIC, TIME RESET"),
    ],
)
def test_calculix_prints_the_steps_that_it_stores(tmp_path, change):
    deck = (GIVEN / "several_steps/bar.inp").read_text().replace("{{ modulus }}", "1000")
    deck = deck.replace("{{ force / 4 }}", "1").replace("{{ force / 40 }}", "5")
    for path in solved(tmp_path, deck.replace(*change)):
        found = [value(path, "max(U_x)", steps) for steps in (None, 1, "all")]
        assert found == pytest.approx([0.02, 0.004, 0.02]), path


@needs_ccx
def test_calculix_prints_the_amplitudes_that_it_stores(tmp_path):
    deck = (GIVEN / "harmonic/bar.inp").read_text().replace("{{ damping }}", "0.05")
    printed, stored = solved(tmp_path, deck.replace("{{ force / 4 }}", "25"))
    real, imaginary = (value(stored, f"maxabs({it}(U_x))") for it in ("real", "imag"))
    for path in (printed, stored):
        for name in ("max(U_x)", "max(U_magnitude)"):
            assert value(path, name) == pytest.approx(np.hypot(real, imaginary), rel=1e-4)


def test_the_first_frequency_is_the_least_of_all_nodal_diameters(tmp_path):
    table = (
        "\n     E I G E N V A L U E   O U T P U T\n\n NODAL    MODE NO    EIGENVALUE\nDIAMETER\n\n"
    )
    row = " {:5} {:7}   0.1000000E+01   0.1000000E+01   0.{}000000E+03   0.0000000E+00\n"
    text = "".join(
        table + row.format(diameter, 1, first) + row.format(diameter, 2, second)
        for diameter, (first, second) in enumerate([(3, 7), (2, 8), (5, 9)])
    )
    path = written(tmp_path, "job.dat", text)
    assert [value(path, f"frequency_{mode}") for mode in (1, 2, 6)] == [200, 300, 900]


def vertex(tmp_path, name, values, components=(), suffix="vtu", **options):
    grid = pv.PolyData(np.zeros((1, 3))).cast_to_unstructured_grid()
    grid.point_data[name] = np.array([values], float)
    for index, component in enumerate(components):
        if component:
            grid.GetPointData().GetArray(name).SetComponentName(index, component)
    grid.save(path := tmp_path / f"a.{suffix}", **options)
    return path


@pytest.mark.parametrize(
    "form", [{}, {"suffix": "vtk", "binary": False}, {"suffix": "vtk", "binary": True}]
)
def test_components_go_by_their_stored_names(tmp_path, form):
    path = vertex(tmp_path, "S", range(1, 7), ["XX", "XY", "XZ", "YY", "YZ", "ZZ"], **form)
    assert value(path, "S_mises") == pytest.approx(11.53, abs=0.005)
    path = vertex(tmp_path, "S", range(1, 7), ["XX", "", "XZ"], **form)
    assert value(path, "S_xz") == 3
    with pytest.raises(InputError, match="has the parts"):
        value(path, "S_mises")
    path = vertex(
        tmp_path, "DEPL", [3, 0, 4, 9, 9, 9], ["DX", "DY", "DZ", "DRX", "DRY", "DRZ"], **form
    )
    assert [value(path, it) for it in ("DZ", "DEPL_z", "DEPL_magnitude")] == [4, 4, 5]
    with pytest.raises(InputError, match="has the parts"):
        value(path, "DEPL_mises")


def test_the_equivalent_of_a_strain_without_change_of_volume_is_that_strain(tmp_path):
    path = vertex(tmp_path, "strain", [0.01, -0.005, -0.005, 0, 0, 0])
    assert value(path, "strain_mises") == pytest.approx(0.01)


def test_a_complex_vector_is_as_long_as_it_gets_in_a_cycle(tmp_path):
    u = np.random.default_rng(0).normal(size=(2, 3))
    names = [f"U_{axis}_{part}" for part in ("re", "im") for axis in "xyz"]
    path = written(tmp_path, "a.csv", f"{','.join(names)}\n{','.join(map(str, u.ravel()))}\n")
    phase = np.linspace(0, np.pi, 20_000)[:, None]
    longest = np.linalg.norm(u[0] * np.cos(phase) + u[1] * np.sin(phase), axis=1).max()
    assert value(path, "U_magnitude") == pytest.approx(longest)
    assert [value(path, it) for it in ("U_x", "imag(U_x)")] == pytest.approx(
        [np.hypot(*u[:, 0]), u[1, 0]]
    )


def test_the_magnitude_of_a_tables_columns(tmp_path):
    path = written(tmp_path, "a.csv", "x,U_x,U_y\n0,3,4\n1,5,12\n")
    assert value(path, "U_magnitude") == [5, 13]


def exodus(path, times, nodes):
    with netcdf_file(path, "w") as file:
        for name, size in {"t": len(times), "n": nodes, "one": 1, "two": 2, "len": 4}.items():
            file.createDimension(name, size)
        file.createVariable("coordx", "d", ["n"])[:] = np.linspace(0, 1, nodes)
        file.createVariable("connect1", "i", ["one", "two"])[:] = [1, nodes]
        file.variables["connect1"].elem_type = b"BAR2"
        file.createVariable("time_whole", "d", ["t"])[:] = times
        for kind, name in (("nod", "u"), ("glo", "heat")):
            names = file.createVariable(f"name_{kind}_var", "c", ["one", "len"])
            names[:] = np.frombuffer(name.encode().ljust(4, b"\0"), "S1")
        file.createVariable("vals_nod_var1", "d", ["t", "n"])[:] = np.outer(times, np.ones(nodes))
        file.createVariable("vals_glo_var", "d", ["t", "one"])[:] = np.sin(times)[:, None]


def test_an_exodus_file_goes_on_in_its_sequels(tmp_path):
    exodus(path := tmp_path / "out.e", [0, 1.5], 2)
    exodus(tmp_path / "out.e-s002", [2, 3], 5)
    assert value(path, "u") == [3] * 5
    assert [value(path, "max(heat)", it) for it in ("last", "all", "time=2")] == [
        *np.sin([3, 1.5, 2])
    ]


@pytest.mark.parametrize("name", ["steps.xdmf", "classic.e"])
def test_the_last_step_is_read_and_named(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    result = read_result(path, ["w"])
    np.testing.assert_allclose(result.values[:, 0], field(result.mesh.points), rtol=1e-5)
    assert "the last was read" in result.notes[0]
    assert value(path, "w", 1) != value(path, "w", "last")
    with pytest.raises(InputError, match="no step 99"):
        value(path, "w", 99)


def test_tecplot_zones_of_different_times_are_steps(tmp_path):
    zones = (f"ZONE I=2, F=POINT, SOLUTIONTIME={t}\n0 {u}\n1 {-u}\n" for t, u in ((1, 5), (2, 3)))
    path = written(tmp_path, "a.dat", "VARIABLES = x, u\n" + "".join(zones))
    assert [value(path, "u", it) for it in (None, "all", "time=1")] == [[3, -3], [5, -5], [5, -5]]
    assert read_result(path, ["u"]).unread.tolist() == [[2], [2]]


@pytest.mark.parametrize("rows", ["0 1 2 3\n7 5 6 4", "0 1\n2 3\n7 5\n6 4", "0 7\n1 5\n2 6\n3 4"])
def test_a_tecplot_zone_is_by_block_unless_its_lines_are_points(tmp_path, rows):
    path = written(tmp_path, "a.dat", f"VARIABLES = x, u\nZONE I=4\n{rows}\n")
    assert value(path, "u") == [7, 5, 6, 4]


def test_gmsh_values_within_cells_are_not_averaged(tmp_path):
    sections = {
        "MeshFormat": "2.2 0 8",
        "Nodes": "3\n1 0 0 0\n2 1 0 0\n3 2 0 0",
        "Elements": "2\n1 1 0 1 2\n2 1 0 2 3",
        "ElementNodeData": '1\n"s"\n1\n0\n3\n0\n1\n2\n2 2 3 4\n1 2 1 9',
    }
    path = written(
        tmp_path, "a.msh", "".join(f"${k}\n{it}\n$End{k}\n" for k, it in sections.items())
    )
    result = read_result(path, ["s"])
    assert np.c_[result.mesh.points[:, 0], result.values].tolist() == [
        [0, 1],
        [1, 9],
        [1, 3],
        [2, 4],
    ]


def test_a_second_curve_is_not_taken_for_a_restart(tmp_path):
    def table(*curves):
        rows = (f"{t},{size * t}\n" for size, times in curves for t in times)
        return written(tmp_path, "a.csv", "time,y\n" + "".join(rows))

    assert value(table((2, range(9)), (1, range(9))), "max(y)") == 16
    with pytest.raises(InputError, match="2 curves"):
        value(tmp_path / "a.csv", "y")
    assert value(table((1, range(6)), (1, range(9))), "y") == [*range(9)]


def test_most_runs_may_have_stopped_early(tmp_path):
    ends = [30, 30, 100, 30, 100]
    rows = ("".join(f"{t},{t}\n" for t in range(0, end + 1, 10)) for end in ends)
    paths = [written(tmp_path, f"{run}.csv", f"time,T\n{it}") for run, it in enumerate(rows)]
    for name in ("max(T)", "last(T)", "T"):
        assert list(read_results(paths, [name]).failed) == [0, 1, 3]
    assert not read_results(paths, ["max(T)"], compare=False).failed


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_all_that_ngspice_writes_agrees_with_the_transfer_function(tmp_path):
    control = """ac dec 30 10 1000
        print v(in) v(out) vdb(out) i(v1) > printed.txt
        set wr_vecnames
        wrdata written.txt v(in) v(out)
        meas ac corner when vdb(out)=-3.0103 > measured.txt
        write binary.raw
        set filetype=ascii
        write text.raw
        quit"""
    deck = f"RC\nV1 in 0 AC 1\nR1 in out 1k\nC1 out 0 1u\n.control\n{control}\n.endc\n.end\n"
    written(tmp_path, "a.cir", deck)
    subprocess.run(["ngspice", "-b", "a.cir"], cwd=tmp_path, check=True, capture_output=True)
    gain = 1 / (1 + 2e-3j * np.pi * np.geomspace(10, 1000, 61))
    wanted = {"v(out)": abs(gain), "phase(v(out))": np.angle(gain, deg=True)}
    wanted["vdb(out)"] = 20 * np.log10(abs(gain))
    for path in (tmp_path / it for it in ("printed.txt", "written.txt", "binary.raw", "text.raw")):
        np.testing.assert_allclose(read_result(path, [*wanted]).values.T, [*wanted.values()], 1e-4)
        path.write_bytes(path.read_bytes()[:-7])
        with pytest.raises(InputError, match=path.name):
            read_result(path, [*wanted])
    assert value(tmp_path / "measured.txt", "corner") == pytest.approx(500 / np.pi, rel=1e-3)


def test_ltspice_in_binary_and_as_text(tmp_path):
    """LTspice itself was not run: these follow its layout."""
    header = (
        "Title: * a.asc\nDate: today\nPlotname: Transient Analysis\nFlags: real forward stepped\n"
        "No. Variables: 2\nNo. Points: 8\nOffset: 0.0\n"
        "Command: Linear Technology Corporation LTspice\n"
        "Variables:\n\t0\ttime\ttime\n\t1\tV(out)\tvoltage\nBinary:\n"
    )
    rows = (struct.pack("<df", t, size * abs(t)) for size in (2, 1) for t in (0, 1, -2, 3))
    (path := tmp_path / "a.raw").write_bytes(header.encode("utf-16-le") + b"".join(rows))
    assert [value(path, "max(v(out))"), value(path, "V(out)", 2)] == [6, [0, 1, 2, 3]]
    text = "Freq.\tV(out)\r\n1e1\t(0.0e0dB,0.0e0°)\r\n1e2\t(-2.0e1dB,-9.0e1°)\r\n"
    (path := tmp_path / "a.txt").write_bytes(text.encode("cp1252"))
    assert value(path, "imag(V(out))") == pytest.approx([0, -0.1])
    log = written(tmp_path, "a.log", "Circuit: a\n\npeak: MAX(v(out))=1.25 FROM 0 TO 0.001\n")
    assert value(log, "peak") == 1.25


def test_touchstone_with_noise_parameters(tmp_path):
    network = "".join(f"{f} 0.1 0 {f} 90 0.3 0 0.4 0\n" for f in (1, 2, 3))
    path = written(
        tmp_path,
        "a.s2p",
        f"! amplifier\n# MHz S MA R 50\n{network}1 0.7 0.6 60 0.4\n2 0.9 0.5 70 0.4\n",
    )
    assert [value(path, "imag(S21)"), value(path, "NFmin")] == [[1, 2, 3], [0.7, 0.9]]
    assert read_result(path, ["S12"]).mesh.units == {"frequency": "MHz"}


@pytest.mark.parametrize("name", ["a.op2", "a.f06", "d3plot", "a.odb", "a.cgns", "a.mat"])
def test_a_solvers_own_format_is_named_with_what_to_export(tmp_path, name):
    (path := tmp_path / name).write_bytes(b"\0\1\2\3" * 9)
    if name == "a.mat":
        savemat(path, {"Aclass": ["Atrajectory"], "name": ["time"], "data_2": np.eye(2)})
    with pytest.raises(InputError, match=r"are not read\. (Export|Write|Save)"):
        read_result(path, ["max(u)"])


def test_arrays_count_together_against_the_limit(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        for name in "abcde":
            file.create_dataset(name, (100_000_001,), "f8", chunks=True)
    with pytest.raises(InputError, match="500,000,005 values"):
        files.read(path).survey("abcde")


def test_a_garbled_number_and_too_many_columns_are_refused(tmp_path):
    vtk = "# vtk DataFile Version 2.0\n\nASCII\nDATASET POLYDATA\n"
    vtk += "POINTS 1 float\n0 0 0\nPOINT_DATA 1\n"
    with pytest.raises(InputError, match="garbled"):
        value(written(tmp_path, "a.vtk", f"{vtk}SCALARS u float\n5.6x8\n"), "u")
    with pytest.raises(InputError, match="200,001 columns"):
        files.read(written(tmp_path, "a.csv", ",".join("a" * 200_001) + "\n"))


def test_a_file_that_hangs_the_hdf5_library_is_refused(tmp_path, monkeypatch):
    """An object of no size in the heap of strings sends the library round in a circle."""
    with h5py.File(path := tmp_path / "a.e", "w") as file:
        file.attrs["title"] = "heap"
    content = path.read_bytes()
    at = content.index(b"GCOL") + 16
    files.read(shutil.copy(path, tmp_path / "whole.h5"))
    path.write_bytes(content[:at] + bytes(16) + content[at + 16 :])
    monkeypatch.setattr(limits, "HDF5_SILENCE_SECONDS", 0.5)
    with pytest.raises(InputError, match="cannot be read"):
        value(path, "u")
