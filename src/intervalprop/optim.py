"""The default optimiser and the learning-rate schedule."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from intervalprop.errors import InputError

_WARM_UP = 0.03
_LARGEST_FACTOR = 512


def schedule(progress: float) -> float:
    """The share of the peak learning rate: a short linear rise, then a linear fall to zero."""
    return max(0.0, min(0.05 + progress / _WARM_UP, 1.0, (1 - progress) / (1 - _WARM_UP)))


class SOAP(torch.optim.Optimizer):
    """Adam in the eigenbasis of each weight matrix's gradient covariance (Vyas et al., 2024).

    Bounds amplify a surrogate's error, and on small networks this reaches errors that Adam
    needs many times as long for.

    Args:
        lr: The peak learning rate.
        betas: Decay rates of the gradient's mean, and of its variance and covariances.
        weight_decay: Decoupled weight decay, on matrices only.
        refresh: The number of steps between updates of the eigenbases.
    """

    def __init__(
        self,
        params: Iterable,
        lr: float = 0.01,
        betas: tuple[float, float] = (0.95, 0.99),
        weight_decay: float = 0.0,
        refresh: int = 20,
    ) -> None:
        if not (
            lr > 0 and weight_decay >= 0 and refresh >= 1 and 0 <= min(betas) <= max(betas) < 1
        ):
            raise InputError(
                "SOAP needs lr > 0, weight_decay >= 0, refresh >= 1 and betas in [0, 1)."
            )
        defaults = {"lr": lr, "betas": betas, "weight_decay": weight_decay, "refresh": refresh}
        super().__init__(params, defaults)

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    self._update(parameter, parameter.grad, group)
        return loss

    def _update(self, parameter: Tensor, grad: Tensor, group: dict[str, Any]) -> None:
        state, (beta1, beta2) = self.state[parameter], group["betas"]
        if not state:
            state.update(step=0, mean=torch.zeros_like(grad), variance=torch.zeros_like(grad))
            for axis, size in enumerate(grad.shape if grad.ndim == 2 else ()):
                if 1 < size <= _LARGEST_FACTOR:
                    state[f"covariance{axis}"] = grad.new_zeros(size, size)
        state["step"] = step = state["step"] + 1

        for axis in (0, 1):
            if (covariance := state.get(f"covariance{axis}")) is not None:
                rows = grad.T if axis else grad
                covariance.addmm_(rows, rows.T, beta=beta2, alpha=1 - beta2)
                if step == 1 or step % group["refresh"] == 0:
                    _refresh_basis(state, axis)

        left, right = state.get("basis0"), state.get("basis1")
        rotated = _rotate(grad, left, right)
        state["variance"].mul_(beta2).addcmul_(rotated, rotated, value=1 - beta2)
        mean = _rotate(state["mean"].lerp_(grad, 1 - beta1), left, right)
        update = mean / state["variance"].sqrt().add_(1e-10)
        if grad.ndim == 2 and group["weight_decay"]:
            parameter.mul_(1 - group["lr"] * group["weight_decay"])
        size = group["lr"] * math.sqrt(1 - beta2**step) / (1 - beta1**step)
        parameter.sub_(_rotate(update, left, right, back=True), alpha=size)


def _rotate(x: Tensor, left: Tensor | None, right: Tensor | None, back: bool = False) -> Tensor:
    if left is not None:
        x = (left if back else left.T) @ x
    if right is not None:
        x = x @ (right.T if back else right)
    return x


def _refresh_basis(state: dict[str, Any], axis: int) -> None:
    """Recompute one eigenbasis, and carry the variances over to it."""
    covariance = state[f"covariance{axis}"].double().nan_to_num(0.0, 0.0, 0.0)
    basis = torch.linalg.eigh(covariance).eigenvectors.to(state["mean"].dtype).contiguous()
    if (old := state.get(f"basis{axis}")) is not None:
        overlap = (basis.T @ old).square()
        state["variance"] = state["variance"] @ overlap.T if axis else overlap @ state["variance"]
    state[f"basis{axis}"] = basis
