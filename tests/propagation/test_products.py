import pytest
import torch
from torch import nn

from intervalprop.interval import Interval
from intervalprop.propagation.crown import CROWN, products, substitution


@pytest.fixture(params=["MKL", "oneDNN"], autouse=True)
def _library(request, monkeypatch):
    """Both, whichever this processor would get."""
    if request.param == "oneDNN" and not hasattr(torch.ops.mkldnn, "_linear_pointwise"):
        pytest.skip("this torch has no oneDNN")
    monkeypatch.setattr(products, "ONEDNN", request.param == "oneDNN")


@pytest.mark.parametrize("shape", [(3, 4, 5), (64, 100, 1001), (64, 1001, 100)])
@pytest.mark.parametrize("layout", [lambda x: x, lambda x: x.T.contiguous().T])
def test_the_product_is_that_of_float64_in_any_layout(shape, layout):
    torch.manual_seed(0)
    rows, inner, columns = shape
    a, b = layout(torch.randn(rows, inner + 1)[:, 1:]), layout(torch.randn(inner, columns))
    found = products.product(a, b)
    assert found.is_contiguous()
    torch.testing.assert_close(found.double(), a.double() @ b.double(), rtol=0, atol=2e-4)


@pytest.mark.parametrize("sizes", [(40, 64, 36), (40, 64, 48, 64, 36)])
def test_crown_is_that_of_float64(sizes, random_network, monkeypatch):
    monkeypatch.setattr(substitution, "LEAST_WORK", 0)
    network = random_network(nn.LeakyReLU(0.1), sizes, outputs=1800, dtype=torch.float32)
    box = Interval.around(torch.randn(3, 40), torch.full((3, 40), 0.1))
    expected = CROWN()(network, box.to(torch.float64))
    with torch.no_grad():
        found = CROWN()(network, box).to(torch.float64)
    torch.testing.assert_close(vars(found), vars(expected), rtol=1e-4, atol=1e-4)
