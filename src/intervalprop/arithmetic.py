"""The state of torch and of the allocator that bounds are computed in."""

import functools
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import torch


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Suspend mixed precision and TF32, whose rounding would move a bound by a visible amount."""
    with ExitStack() as stack:
        if torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type):
            stack.enter_context(torch.autocast(device.type, enabled=False))
        products = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul  # type: ignore[attr-defined]
        if any(each.fp32_precision not in ("ieee", "none") for each in products):
            for each in products:
                stack.callback(setattr, each, "fp32_precision", each.fp32_precision)
            # Torch has an older switch beside these, which it will not read if the two disagree.
            with suppress(RuntimeError):
                older = torch.get_float32_matmul_precision()
                stack.callback(torch.set_float32_matmul_precision, older)
            torch.set_float32_matmul_precision("highest")
        yield


@contextmanager
def evaluating(module: torch.nn.Module) -> Iterator[None]:
    """Without dropout or the statistics of a batch, in the middle of training."""
    modes = {it: it.training for it in module.modules()}
    module.eval()
    try:
        yield
    finally:
        for each, training in modes.items():
            each.training = training


def default_to_one_thread() -> None:
    """On models this small, more threads mostly wait for each other."""
    if "OMP_NUM_THREADS" not in os.environ:
        torch.set_num_threads(1)


@functools.cache
def keep_freed_memory() -> None:
    """glibc returns freed memory to the system, beyond twice the largest block freed so far.

    Each step would then fault its temporaries in afresh, which can double its time. This block is
    just under the largest that glibc counts, and is never touched.
    """
    torch.empty(30_000_000, dtype=torch.uint8, device="cpu")
