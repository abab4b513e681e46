"""Matrix products, through whichever of torch's CPU libraries is faster on this processor.

Torch multiplies through MKL, which leaves AVX-512 unused on AMD processors. Its other library,
oneDNN, is twice as fast there, and half as fast on Intel's.
"""

import torch
from torch import Tensor

# With fewer multiplications, or fewer rows, setting up a oneDNN call costs more than it saves.
_LEAST_WORK, _FEWEST_ROWS = 2_000_000, 32
# Only AMD has SSE4a. An older torch does not tell.
ONEDNN = (
    torch.backends.cpu.get_cpu_capability() == "AVX512"
    and hasattr(torch.cpu, "get_capabilities")
    and torch.cpu.get_capabilities().get("sse4a", False)
    and hasattr(torch.ops.mkldnn, "_linear_pointwise")
)


def product(a: Tensor, b: Tensor, spare: Tensor | None = None) -> Tensor:
    """`a @ b`, without gradients. The result may be written to `spare`."""
    if (
        ONEDNN
        and a.is_cpu
        and a.dtype == torch.float32
        and len(a) >= _FEWEST_ROWS
        and a.numel() * b.shape[1] >= _LEAST_WORK
        and torch.backends.mkldnn.enabled
    ):
        return torch.ops.mkldnn._linear_pointwise(a, b.T, None, "none", [], "")
    return torch.mm(a, b, out=spare)
