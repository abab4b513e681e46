"""Every method on a device that is not the CPU: a stand-in everywhere, CUDA where there is one."""

import copy
from contextlib import nullcontext

import pytest
import torch
from support import TINY, cli, newest_run
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

import intervalprop
from intervalprop.config.parsing import parse
from intervalprop.model.query import Query
from intervalprop.propagation import COBYLA, Certify

METHODS = ["crown", "ibp", "inn", "mid_crown", "mid_ibp", "naive", "opt_prop", "search"]
CUDA = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
aten = torch.ops.aten


class Elsewhere(torch.Tensor):
    """Claims to be on the meta device, but has values, so that control flow can read them."""

    @staticmethod
    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        self = cls._make_wrapper_subclass(
            cls, values.shape, dtype=values.dtype, device="meta", **layout
        )
        self.real_values = values
        return self

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        return dispatch(func, args, kwargs or {})

    def tolist(self):
        return self.real_values.tolist()

    def __repr__(self):
        return f"Elsewhere({self.real_values})"


def dispatch(func, args, kwargs):
    """Like CUDA, refuse to mix devices except in a copy, as a scalar or as an index."""
    tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
    away = any(isinstance(tensor, Elsewhere) for tensor in tensors)
    if func is aten.copy_.default or func.overloadpacket in (aten.index, aten.index_put_):
        assert func is aten.copy_.default or away == isinstance(args[0], Elsewhere)
        away = isinstance(args[0], Elsewhere)
    elif away:
        assert all(isinstance(t, Elsewhere) or t.ndim == 0 for t in tensors), (
            f"CPU tensor in {func}"
        )
    real_args, real_kwargs = tree_map(lambda it: getattr(it, "real_values", it), (args, kwargs))
    if kwargs.get("device") is not None:
        away, real_kwargs["device"] = kwargs["device"].type == "meta", torch.device("cpu")
    result = func(*real_args, **real_kwargs)
    if not away:
        return result
    result = tree_map(lambda it: Elsewhere(it) if isinstance(it, torch.Tensor) else it, result)
    return return_and_correct_aliasing(func, args, kwargs, result)


class StandIn(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        return dispatch(func, args, kwargs or {})


def test_the_stand_in_catches_a_stray_cpu_tensor():
    with StandIn(), pytest.raises(AssertionError, match="CPU tensor"):
        torch.ones(2, 2, device="meta") @ torch.ones(2, 2)


def step_and_bound(method, batch, device):
    method = copy.deepcopy(method).to(device)
    batch = type(batch)(batch.x.to(device), batch.y.to(device))
    optimizer = method.configure_optimizers()
    loss = method.training_step(batch, 0)
    loss.backward()
    bounds = Query(method.surrogate, certify=method.pointwise and Certify(splits=20))(batch.x[:1])
    optimizer.step()
    return loss.detach().cpu(), bounds.lower.cpu(), bounds.upper.cpu()


@pytest.mark.filterwarnings("ignore::intervalprop.BoundsWarning")
@pytest.mark.parametrize("device", ["meta", pytest.param("cuda", marks=CUDA)])
@pytest.mark.parametrize("problem", ["regression", "poisson"])
@pytest.mark.parametrize("name", METHODS)
def test_a_step_and_inference_agree_with_the_cpu(work, name, problem, device):
    options = ["--model.points_per_step", "9", "--data.batch_size", "4"]
    job = parse(["--config", f"{problem}/{name}", *options])
    job.method.adapt(job.data)
    if name == "opt_prop":
        job.method.surrogate.engine = COBYLA(outputs=1, evaluations=1)
    batch = job.data.serve(job.method.pointwise).train.batch(slice(4))
    batch = batch._replace(x=job.data.splits.test.x[:4])
    expected = step_and_bound(job.method, batch, "cpu")
    with StandIn() if device == "meta" else nullcontext():
        found = step_and_bound(job.method, batch, device)
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3)


@CUDA
@pytest.mark.parametrize("precision", ["32-true", "16-mixed"])
@pytest.mark.parametrize("name", ["naive", "ibp", "crown", "inn", "search"])
def test_a_model_fitted_on_cuda_gives_the_same_bounds_on_the_cpu(work, name, precision):
    cli(
        f"fit --config poisson/{name} {TINY} --trainer.accelerator cuda "
        f"--trainer.precision {precision}"
    )
    models = [intervalprop.load(newest_run() / "best.ckpt", device=d) for d in ("cpu", "cuda")]
    bounds = [model.propagate(torch.zeros(1, 100), torch.full((1, 100), 0.2)) for model in models]
    torch.testing.assert_close(bounds[0].upper, bounds[1].upper, rtol=1e-3, atol=1e-3)
