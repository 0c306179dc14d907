"""A problem's misfit as a PyTorch autograd function. It needs the `torch` extra."""

from typing import Any

from rbseis._data import Model
from rbseis._data.checks import instance_of
from rbseis._extras import require
from rbseis._problem import Problem, RandomBatch

__all__ = ["misfit"]

_torch: Any = require("torch", "torch")


class _Autograd(_torch.autograd.Function):
    @staticmethod
    def forward(context: Any, velocity: Any, value: float, gradient: Any) -> Any:
        context.gradient = _torch.from_numpy(gradient).to(velocity.device)
        context.dtype = velocity.dtype
        return velocity.new_tensor(value)

    @staticmethod
    def backward(context: Any, weight: Any) -> tuple[Any, None, None]:
        # PyTorch's own guard lets a second derivative through as zero when `weight` is a constant.
        if _torch.is_grad_enabled():
            raise RuntimeError(
                "rbseis.torch.misfit has no second derivative: leave out create_graph=True"
            )
        return (weight * context.gradient).to(context.dtype), None, None


def misfit(
    problem: Problem,
    velocity: Any,
    grid: Model,
    *,
    batch: RandomBatch | str | None = "auto",
    rng: Any = None,
) -> Any:
    """Return the misfit J as a scalar tensor that can be differentiated once by `velocity`.

    Parameters
    ----------
    problem : Problem
    velocity : torch.Tensor, with the shape of `grid`
        On any device: the waves are solved on the CPU. Prefer float64, as misfits in SI units
        can be too small for float32.
    grid : Model
        Gives the spacing, origin, interfaces and boundaries. Its velocity is not used.
    batch, rng
        As for `Problem.gradient`. No gradient is computed unless autograd needs it.

    Examples
    --------
    >>> import numpy as np, rbseis as rb, rbseis.torch, torch
    >>> grid = rb.Model(np.full((11, 11), 2000.0), spacing=100.0)
    >>> picks = rb.Picks(rb.Survey([(0, 500)], [(1000, 500)]), [0.55], errors=0.01)
    >>> velocity = torch.tensor(grid.velocity, requires_grad=True)
    >>> rbseis.torch.misfit(rb.Problem(picks, solver=rb.Eikonal()), velocity, grid).backward()
    >>> bool(velocity.grad.sum() > 0)
    True
    """
    instance_of("problem", problem, Problem)
    instance_of("grid", grid, Model)
    if not (_torch.is_tensor(velocity) and velocity.is_floating_point()):
        raise ValueError("velocity must be a torch.Tensor of floating-point numbers")
    model = grid.with_velocity(velocity.detach().cpu().double().numpy())
    wanted = velocity.requires_grad and _torch.is_grad_enabled()
    found = problem.evaluate(model, batch=batch, rng=rng, gradient=wanted)
    found.warn()
    if not wanted:
        return velocity.new_tensor(found.misfit)
    return _Autograd.apply(velocity, found.misfit, found.gradient)
