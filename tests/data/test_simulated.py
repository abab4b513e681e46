import pytest

from intervalprop import BoundsWarning, InputError
from intervalprop.data import Generated
from intervalprop.problems import Simulator


def load(function, folder):
    problem = Simulator(function=function, ranges={"a": (0, 1)}, outputs=["y"], splits=(10, 1, 1))
    data = Generated(problem)
    data.cache_dir = folder
    return data.load()


def test_finished_runs_outlive_an_interruption(tmp_path):
    calls = []

    def double(a):
        calls.append(a)
        if len(calls) == 7:
            raise KeyboardInterrupt
        return 2 * a

    with pytest.raises(KeyboardInterrupt):
        load(double, tmp_path)
    train = load(double, tmp_path).train
    assert len(calls) == len(set(calls)) + 1 == 13
    assert train.y.lower.equal(2 * train.x.lower)


def test_a_failed_run_is_left_out(tmp_path):
    calls = []

    def once_failing(a):
        calls.append(a)
        return a / (len(calls) != 3)

    with pytest.warns(BoundsWarning, match="1 of 10 runs failed.*ZeroDivisionError"):
        train = load(once_failing, tmp_path).train
    assert train.y.lower[:, 0].tolist() == calls[:2] + calls[3:10]


def test_first_runs_that_all_fail_show_the_cause(tmp_path):
    with pytest.raises(InputError, match=r"first runs all failed.*KeyError"):
        load(lambda a: {}[a], tmp_path)
