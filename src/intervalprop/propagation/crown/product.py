"""The matrix product of CROWN's inner loop."""

import torch
from torch import Tensor

# With fewer multiplications, or fewer rows, setting up a oneDNN call costs more than it saves.
_LEAST_WORK, _LEAST_ROWS = 2_000_000, 32
_ONEDNN = torch.backends.cpu.get_cpu_capability() == "AVX512" and hasattr(
    torch.ops.mkldnn, "_linear_pointwise"
)


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b`, without gradients.

    Torch multiplies through MKL, which leaves AVX-512 unused on AMD processors. Its other CPU
    library, oneDNN, is twice as fast there.
    """
    if (
        _ONEDNN
        and a.is_cpu
        and a.dtype == torch.float32
        and len(a) >= _LEAST_ROWS
        and a.numel() * b.shape[1] >= _LEAST_WORK
        and torch.backends.mkldnn.enabled
    ):
        return torch.ops.mkldnn._linear_pointwise(a, b.T, None, "none", [], "")
    return a @ b
