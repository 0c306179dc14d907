"""The entry point of an inversion, which checks its arguments and runs its stages in turn."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model
from rbseis._data.checks import RbseisWarning, instance_of
from rbseis._inversion import version_1
from rbseis._inversion.archive import PathLike
from rbseis._inversion.checkpoint import RUNNING, Checkpoint, OffCourseError, stored_start
from rbseis._inversion.options import RunOptions, checked_stages
from rbseis._inversion.regularisation import Potential, Regularisation
from rbseis._inversion.reporter import Callback, Reporter
from rbseis._inversion.result import Result
from rbseis._inversion.stage import Stage
from rbseis._inversion.unknowns.fields import Bounds, Constraints
from rbseis._problem import Problem, RandomBatch
from rbseis._problem.batch import as_batch, generator


def invert(
    problem: Problem | Sequence[Problem],
    start: Model | Result,
    *,
    iterations: int | Sequence[int] = 20,
    method: str | None = None,
    batch: RandomBatch | str | None = "auto",
    checkpoint: PathLike | None = None,
    rng: Any = None,
    smoothing: ArrayLike | None = None,
    bounds: Bounds | None = None,
    fixed: ArrayLike | None = None,
    damping: float = 0.0,
    roughness: float = 0.0,
    regularisation: Potential | None = None,
    step: float | None = None,
    target: float | None = None,
    leave_out: ArrayLike | None = None,
    callback: Callback | None = None,
    progress: bool | None = None,
    relocate: bool = False,
    delays: bool = False,
    estimate_errors: bool = True,
) -> Result:
    """Recover a velocity model from seismograms or picks.

    The unknown is y in ``log(1/c²) = log(1/c₀²) + S y``, where S is a Gaussian smoothing. S picks
    and elastic waves make vs an unknown too. Wild picks are named in a warning, and not fitted.
    Ctrl-C ends the run, and returns the best model so far.

    Parameters
    ----------
    problem : Problem or sequence of Problem
        Several problems are the stages of one run: each starts from the model of the one before.
    start : Model or Result
        The result has its grid, interfaces and boundaries. From a result the run takes the model,
        and any hypocentres, origin shifts and delays.
    iterations : int, or one per stage
        The most iterations of a stage.
    method : {"lbfgs", "descent", "minibatch", "gauss-newton"}, optional
        L-BFGS; the paper's gradient descent (its Algorithm 1); trust-region L-BFGS on dynamic
        mini-batches of sources, whose first batch has ``batch.sources`` of them; or Gauss-Newton
        with a falling Tikhonov weight. The default is the last for `Eikonal`, `relocate` and
        `delays`, and otherwise the first.
    batch : "auto", RandomBatch or None
        The packets, sources and receivers in each gradient. "auto" picks a rate of packets, and
        raises it as the gradient shrinks. None uses everything.
    checkpoint : path, optional
        A folder that records the run. The same call with the same folder resumes it.
    rng : optional
        Anything that `numpy.random.default_rng` takes.
    smoothing : float or one per axis, optional
        The standard deviation of S, which never crosses an interface. By default 0.8 times the
        length that the problem resolves; Gauss-Newton works from coarse to fine.
    bounds : (least, greatest), optional
        Velocities. Each is None, one number, or an array of the model's shape. A dict gives a pair
        for any of "velocity", "vs", "hypocentres", "origin_shifts" and "delays".
    fixed : array_like of bool, optional
        True at the nodes that may not change.
    damping, roughness : float
        Weights of the size and of the slope of the change from `start`. With a weight of 1, a
        change of 10% everywhere, or of 10% per resolved length, costs the start's misfit.
    regularisation : callable, optional
        A term of your own: ``regularisation(model)`` returns V and ``∂V/∂velocity``.
    step : float, optional
        For "descent", a fixed step α in ``m ← m - α (K + ∇V)``, for m = log(1/c²) and K
        smoothed. By default the step grows on success and halves on failure.
    target : float, optional
        Stop when the misfit reaches this. Picks with errors stop by default when they are fitted
        to those errors. With 0, neither that nor slow progress ends the run.
    leave_out : float or array_like of bool, optional
        A share of the pairs, or a mask of them, to keep out of the fit. The run stops where they
        stop improving. By default a tenth of 50 or more picks, if they have no errors or the
        method is Gauss-Newton, unless stations are drawn in batches; 0 turns that off. With errors
        or `relocate`, that tenth joins the fit at the end.
    callback : callable, optional
        Called as ``callback(model, iteration)`` after each iteration. Return True to stop.
    progress : bool, optional
        Whether to show a progress bar. By default, only on a terminal.
    relocate : bool
        Solve for the sources' positions and origin times too, but for the survey's `shots`. The
        best 1D model is fitted first, and the picks' errors count only as weights.
    delays : bool
        Solve for statics too: one for each receiver and phase, and one for each source.
    estimate_errors : bool
        With packets, estimate the solver's own error in the start and in the result, and warn if
        it rivals the residuals. See `Result.error_estimates`. The model is the same without it.

    Returns
    -------
    Result

    References
    ----------
    Hu, Chai, Huang and Yang, *Seismic Tomography with Random Batch Gradient Reconstruction*.

    Examples
    --------
    Cross-hole picks through rock of 1900 m/s, from a start of 2000 m/s:

    >>> import numpy as np, rbseis as rb
    >>> survey = rb.Survey([(0, 300), (0, 700)], [(1000, 300), (1000, 700)])
    >>> problem = rb.Problem(rb.Picks(survey, survey.offsets / 1900, errors=1e-3))
    >>> result = rb.invert(problem, rb.Model(np.full((11, 11), 2000.0), spacing=100.0), rng=0)
    >>> result.stop
    'noise'
    """
    model = start.model if isinstance(start, Result) else start
    instance_of("start", model, Model)
    problems, counts = checked_stages(problem, iterations)
    if checkpoint is not None:
        model = version_1.recorded_start(checkpoint, problems[0], model, bounds)
        model = stored_start(checkpoint, model)
    options = RunOptions(
        start=model,
        earlier=start if isinstance(start, Result) else None,
        constraints=Constraints(model, bounds, fixed),
        regularisation=Regularisation(model, damping, roughness, regularisation),
        seed=int(generator(rng).integers(2**63)),
        method=method,
        batch=as_batch(batch),
        smoothing=smoothing,
        step=step,
        target=target,
        leave_out=leave_out,
        relocate=bool(relocate),
        delays=bool(delays),
        estimate_errors=bool(estimate_errors),
    )
    options.check(problems)
    records = None
    if checkpoint is not None:
        identity = options.identity(problems, counts)
        records = Checkpoint(checkpoint, identity, options.seed, any_seed=rng is None)
        options.seed = records.seed
        version_1.adopt(records, options, problems)
    with Reporter(sum(counts), callback, progress) as reporter:
        run = partial(_run, problems, counts, options, records, reporter)
        try:
            result = run()
        except OffCourseError:
            result = run()  # from the last iteration that was finished
    _warn_of_failure(result)
    return result


def _run(
    problems: list[Problem],
    counts: list[int],
    options: RunOptions,
    checkpoint: Checkpoint | None,
    reporter: Reporter,
) -> Result:
    """Run the stages that the checkpoint has not finished, and return the result of all."""
    result, last = checkpoint.beginning if checkpoint else None, len(problems) - 1
    finished = len(result.settings["stages"]) - (result.stop == RUNNING) if result else 0
    for index in range(min(finished, last), last + 1):
        try:
            stage = Stage(
                problems[index], index, counts[index], result, options, checkpoint, reporter
            )
            result = stage.run(is_last=index == last)
        except KeyboardInterrupt:  # before the stage had measured its start
            if result is None:
                raise
            result = replace(result, stop="interrupted", reason="the run was interrupted")
        if result.stop in ("callback", "interrupted"):
            break
    assert result is not None
    return result


def _warn_of_failure(result: Result) -> None:
    """Warn of a result that a script could mistake for a finished inversion."""
    last = result.settings["stages"][-1]
    if result.stop == "interrupted":
        message = f"{result.reason}: the result is the model of iteration {result.iterations}"
    elif result.stop in ("stalled", "validation") and not last["iterations"]:
        message = f"the starting model was not improved: {result.reason}"
    elif result.stop == "noise" and not result.iterations:
        message = (
            f"the starting model was left as it is, since {result.reason} already: check the "
            "errors and their unit, or use target=0 to fit closer"
        )
    elif _ended_in_1d(result) and result.stop == "validation":
        message = "the model is 1D, since no lateral change predicted the left-out picks better"
    elif _ended_in_1d(result) and result.stop == "converged":
        message = "the model is 1D, since no step with lateral changes lowered the misfit"
    elif _ended_in_1d(result):
        message = f"the run ended before it went on to 3D, so the model is 1D: {result.reason}"
    elif last["last_misfit"] > 1.1 * last["first_misfit"]:
        message = (
            f"the misfit rose from {last['first_misfit']:.4g} to {last['last_misfit']:.4g}: use a "
            "smaller step, larger batches or less regularisation"
        )
    else:
        return
    warnings.warn(message, RbseisWarning, stacklevel=3)


def _ended_in_1d(result: Result) -> bool:
    if result.layered is None or result.stop not in ("iterations", "validation", "converged"):
        return False
    velocity = result.model.velocity
    changed = not np.array_equal(velocity, result.start.velocity)
    return changed and np.array_equal(velocity, result.layered.velocity)
