"""A problem's misfit as a PyTorch autograd function. It needs the `torch` extra."""

from typing import Any

from rbseis._data import Model
from rbseis._data.checks import Floats, instance_of
from rbseis._extras import require
from rbseis._problem import Problem, RandomBatch

__all__ = ["misfit"]

_torch: Any = require("torch", "torch")


class _Autograd(_torch.autograd.Function):
    @staticmethod
    def forward(context: Any, value: float, gradients: list[Floats], *fields: Any) -> Any:
        context.gradients = [
            (_torch.from_numpy(gradient).to(field.device), field.dtype)
            for gradient, field in zip(gradients, fields, strict=True)
        ]
        return fields[0].new_tensor(value)

    @staticmethod
    def backward(context: Any, weight: Any) -> tuple[Any, ...]:
        # PyTorch's own guard lets a second derivative through as zero when `weight` is a constant.
        if _torch.is_grad_enabled():
            raise RuntimeError(
                "rbseis.torch.misfit has no second derivative: leave out create_graph=True"
            )
        return None, None, *((weight * each).to(dtype) for each, dtype in context.gradients)


def misfit(
    problem: Problem,
    velocity: Any,
    grid: Model,
    *,
    vs: Any = None,
    density: Any = None,
    batch: RandomBatch | str | None = "auto",
    rng: Any = None,
) -> Any:
    """Return the misfit J as a scalar tensor that can be differentiated once by each field.

    Parameters
    ----------
    problem : Problem
    velocity : torch.Tensor, with the shape of `grid`
        On any device: the waves are solved on the CPU. Prefer float64, as misfits in SI units
        can be too small for float32.
    grid : Model
        Gives the spacing, origin, interfaces and boundaries. Its velocity is not used.
    vs, density : torch.Tensor, optional
        To use in place of those of `grid`.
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
    others = {"vs": vs, "density": density}
    fields = {"velocity": velocity} | {n: each for n, each in others.items() if each is not None}
    for name, field in fields.items():
        if not (_torch.is_tensor(field) and field.is_floating_point()):
            raise ValueError(f"{name} must be a torch.Tensor of floating-point numbers")
        if field.shape != grid.shape:
            raise ValueError(f"{name} has shape {tuple(field.shape)}; the grid is {grid.shape}")
    model = grid.replace(**{n: each.detach().cpu().double().numpy() for n, each in fields.items()})
    wanted = [n for n, each in fields.items() if each.requires_grad and _torch.is_grad_enabled()]
    found = problem.evaluate(model, batch=batch, rng=rng, gradient=bool(wanted))
    found.warn()
    if not wanted:
        return velocity.new_tensor(found.misfit)
    if absent := [name for name in wanted if name not in found.gradients]:
        raise ValueError(
            f"this problem has no gradient for {absent[0]}: detach it, or use data and a solver "
            "that depend on it"
        )
    gradients = [found.gradients[name] for name in wanted]
    return _Autograd.apply(found.misfit, gradients, *(fields[name] for name in wanted))
