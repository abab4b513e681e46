import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import intervalprop

PRODUCTS = {"mm", "addmm", "addmm_", "bmm", "baddbmm", "baddbmm_", "linear"}


class EmulatedTF32(TorchDispatchMode):
    """As on a GPU: while TF32 is allowed, a product keeps 10 bits of each float32 factor."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        allowed = torch.backends.cuda.matmul.fp32_precision == "tf32"
        if allowed and function.overloadpacket.__name__ in PRODUCTS:
            args = (*args[:-2], *map(rounded, args[-2:]))
        return function(*args, **(kwargs or {}))


def rounded(value):
    if not (isinstance(value, torch.Tensor) and value.dtype == torch.float32):
        return value
    return (value.contiguous().view(torch.int32) & ~0x1FFF).view(torch.float32)


@pytest.fixture(params=["older switch", "newer switch"])
def allow_tf32(request):
    def allow():
        if request.param == "older switch":
            torch.set_float32_matmul_precision("high")
        else:
            torch.backends.cuda.matmul.fp32_precision = "tf32"

    yield allow
    torch.set_float32_matmul_precision("highest")


@pytest.mark.filterwarnings("ignore::intervalprop.errors.BoundsWarning")
def test_tf32_moves_no_bound_and_stays_as_the_user_set_it(trained, allow_tf32):
    model = intervalprop.load(trained("crown") / "best.ckpt")
    lower = np.random.default_rng(0).normal(size=(3, 100))
    exact = model.propagate(lower, lower + 0.2)
    allow_tf32()
    with EmulatedTF32():
        third = torch.full((1, 1), 1 / 3)
        assert (third @ third).item() != pytest.approx(1 / 9, rel=1e-5)
        found = model.propagate(lower, lower + 0.2)
    np.testing.assert_allclose(found.upper, exact.upper, atol=1e-6, rtol=0)
    np.testing.assert_allclose(found.lower, exact.lower, atol=1e-6, rtol=0)
    assert torch.backends.cuda.matmul.fp32_precision == "tf32"
