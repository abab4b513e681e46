import pytest
import torch

from intervalprop.propagation.crown.substitution import product


@pytest.mark.parametrize("shape", [(3, 4, 5), (64, 100, 1001), (64, 1001, 100)])
@pytest.mark.parametrize("layout", [lambda x: x, lambda x: x.T.contiguous().T])
def test_the_product_is_that_of_float64_in_any_layout(shape, layout):
    torch.manual_seed(0)
    rows, inner, columns = shape
    a, b = layout(torch.randn(rows, inner + 1)[:, 1:]), layout(torch.randn(inner, columns))
    found = product(a, b)
    assert found.is_contiguous()
    torch.testing.assert_close(found.double(), a.double() @ b.double(), rtol=0, atol=2e-4)
