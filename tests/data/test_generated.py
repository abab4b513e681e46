import pytest
import torch

from intervalprop import InputError
from intervalprop.data import Generated
from intervalprop.data.samples import ShuffledBatches
from intervalprop.problems import Poisson

SMALL = {"sensors": 5, "splits": (12, 3, 3)}


def digest(**kwargs):
    return Generated(Poisson(**SMALL | kwargs)).splits.train.digest()


def test_the_cache_is_used_and_follows_the_parameters(work, monkeypatch):
    first = digest()
    assert first not in (digest(seed=1), digest(length=0.3))
    monkeypatch.setattr(Poisson, "sample_boxes", None)
    assert digest() == first


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:200], lambda b: b[:300] + b"12345678" + b[308:]]
)
def test_a_damaged_cache_is_rebuilt(work, damage):
    first = digest()
    for path in work.glob("mlruns/cache/*.npz"):
        path.write_bytes(damage(path.read_bytes()))
    assert digest() == first


def test_the_seed_picks_the_subset(work):
    subsets = [Generated(Poisson(**SMALL), n_train=4, seed=s).serve(False).train for s in (0, 0, 1)]
    assert subsets[0].digest() == subsets[1].digest() != subsets[2].digest()


def test_the_pointwise_setting_holds_no_interval_for_training_or_selection(work):
    served = Generated(Poisson(**SMALL), pointwise=True).serve(pointwise=True)
    assert [part.exact for part in (served.train, served.val, served.test)] == [True, True, False]


def test_too_large_a_subset_is_refused(work):
    with pytest.raises(InputError, match="only 12"):
        Generated(Poisson(**SMALL), n_train=13).serve(False)


def test_processes_share_each_batch_and_an_epoch_visits_every_sample(work):
    samples = Generated(Poisson(**SMALL)).splits.train
    shares = [ShuffledBatches(samples, 4, 3, 0, int, rank, 2) for rank in (0, 1)]
    seen = torch.cat([batch.x.lower[:, 0] for share in shares for batch in share])
    assert sorted(seen.tolist()) == sorted(samples.x.lower[:, 0].tolist())
