"""The misfit of a model to the data, and its gradient."""

import logging
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Picks, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats, instance_of, one_of, whole_number
from rbseis._data.screening import Screening
from rbseis._problem import identity, inputs, solver_choice
from rbseis._problem.batch import RandomBatch, select
from rbseis._problem.dataset import Dataset
from rbseis._problem.evaluation import Evaluation, Evaluator
from rbseis._problem.misfits.estimates import fitted_sources
from rbseis._problem.misfits.timing import Timing
from rbseis._problem.pairs import Choices
from rbseis._problem.rays import Rays, trace_rays
from rbseis._problem.setup import Setup
from rbseis._problem.workers import Workers
from rbseis._solvers import checked_solver
from rbseis._solvers.protocol import Solver, TimeSolver

logger = logging.getLogger(__name__)

_ASKED_FOR = "it was asked for"


class Problem:
    """Observed data, and how a model's misfit to them is measured.

    A problem never changes, and remembers nothing of earlier calls. Pairs that cannot be used are
    left out, with an `RbseisWarning` that says which and why.

    Parameters
    ----------
    observed : Seismograms or Picks
    wavelet : Wavelet, optional
        Picks need none: the default is a Ricker with ten periods in the median pick.
    misfit : {"traveltime", "waveform", "correlation", "envelope"} or callable
        J is the mean over the pairs in use of ``½ (ΔT / error)²``, of ``½ ∫ (d - u)² dt``, of
        ``1 - u·d / (|u| |d|)``, or of ``½ ∫ (E[d] - E[u])² dt``, for observed traces d, synthetic
        traces u and their envelopes E. "envelope-correlation" scales each trace to a norm of 1
        first. Elastic waves have a ΔT for P and one for S. Your own is
        called as ``misfit(synthetic, observed, dt)`` with traces of shape (m, samples) or
        (m, d, samples). It returns m values, and their derivatives by the synthetic samples.
    solver : FGA, GaussianBeam, SpectralElement or Eikonal, optional
        By default the one that suits the data and the model: see `solver_for`.
    executor : concurrent.futures.Executor, optional
        Where to solve groups of sources. It is not pickled with the problem.
    weights : array_like, shape (pairs,), optional
        Factors on each pair's misfit. A pair of weight 0 is measured but not fitted. Without
        weights, or with only a mask of 0 and 1, full-waveform inversion balances the offsets.
    arrival : {"first", "strongest", "all", "top", "bottom"} or array_like
        Which arrivals to time. "all" takes up to four per trace; "top" and "bottom" are the
        reflections off the model's boundaries. An array, shape (pairs,) or (pairs, k), gives
        rough travel times, with NaN for none.
    windows : array_like, shape (pairs, 2) or (pairs, k, 2), optional
        The start and end times of what to fit in each observed trace, with NaN for none.
    max_lag : float, optional
        How far an observed arrival may be from the synthetic one. By default a quarter of the
        travel time, and at least three periods.
    loss : {"squares", "huber", "cauchy"}, optional
        The last two limit the pull of wrong travel times. By default "squares", which `invert`
        turns to "huber" for earthquakes and for first breaks that were picked automatically.
    estimate : {"gain", "shift", "wavelet"}, optional
        What to fit of the source. With "wavelet", `wavelet` only sets the band and may be None.
    per_source : bool
        Estimate it for each source, not once for the survey.
    threads : int, optional
        The most threads for each worker. By default the workers of a machine share its cores.

    Examples
    --------
    A pick of 0.55 s, where the model predicts 0.5 s:

    >>> import numpy as np, rbseis as rb
    >>> model = rb.Model(np.full((11, 11), 2000.0), spacing=100.0)
    >>> picks = rb.Picks(rb.Survey([(0, 500)], [(1000, 500)]), [0.55], errors=0.01)
    >>> problem = rb.Problem(picks, solver=rb.Eikonal())
    >>> misfit, gradient = problem.gradient(model)
    >>> round(misfit, 1), bool(gradient.sum() > 0)
    (12.5, True)
    """

    def __init__(
        self,
        observed: Seismograms | Picks,
        wavelet: Wavelet | None = None,
        *,
        misfit: Any = inputs.DEFAULT_MISFIT,
        solver: Solver | TimeSolver | None = None,
        executor: Executor | None = None,
        weights: ArrayLike | None = None,
        arrival: str | ArrayLike = "first",
        windows: ArrayLike | None = None,
        max_lag: float | None = None,
        loss: str | None = None,
        estimate: str | None = None,
        per_source: bool = False,
        threads: int | None = None,
    ) -> None:
        name = one_of("arrival", arrival, inputs.ARRIVALS) if isinstance(arrival, str) else "given"
        several = name == "all" or np.ndim(arrival) == 2 or np.asarray(windows).ndim == 3
        options = inputs.MisfitOptions(
            misfit, name, max_lag, loss, estimate, bool(per_source), several
        )
        table = inputs.tabulate(observed, options, weights, arrival, windows)
        used = inputs.choose_wavelet(wavelet, observed, options, table)
        given = wavelet is not None, inputs.are_weights(weights)
        self._data = Dataset(
            observed, inputs.modelled_survey(observed), used, options, table, *given
        )
        self._solver = None if solver is None else checked_solver(solver, self._data.times_first)
        self._reason = _ASKED_FOR
        self._setup: Setup | None = None
        inputs.check_executor(executor)
        self._executor = executor
        self._threads = None if threads is None else whole_number("threads", threads)
        if wavelet is None and self.solver.abilities.traces:
            inputs.check_wavelet_is_spare(observed, options)
            logger.info("using a Ricker wavelet of frequency %.4g", used.frequency)

    @property
    def observed(self) -> Seismograms | Picks:
        """The data."""
        return self._data.observed

    @property
    def survey(self) -> Survey:
        """That of the data, with the sources where `with_corrections` has put them."""
        return self._data.survey

    @property
    def wavelet(self) -> Wavelet:
        """The user's, or the default."""
        return self._data.wavelet

    @property
    def weights(self) -> Floats:
        """Each pair's weight, shape (pairs,)."""
        return self._data.table.weight.copy()

    @property
    def screening(self) -> Screening:
        """The `wild` picks, which `invert` does not fit, the `stray` stations, and `notes`."""
        return self._data.screening

    @property
    def first_arrivals(self) -> bool:
        """Whether the misfit is of nothing but the times of first arrivals."""
        # A solver of elastic traces times their S waves too.
        shear = self.survey.elastic and (self._solver is None or self._solver.abilities.traces)
        return self._data.times_first and not shear

    @property
    def solver(self) -> Solver | TimeSolver:
        """The solver that was asked for or chosen, or until there is a model, the likely one."""
        return self.solver_for(None)[0]

    def solver_for(self, model: Model | None) -> tuple[Solver | TimeSolver, str]:
        """Return the solver that this problem uses in `model`, and the reason in words."""
        if solver := self._setup.solver if self._setup else self._solver:
            return solver, self._reason
        if self.first_arrivals:
            return solver_choice.for_first_arrivals(self.observed, model, self._data.has_wavelet)
        if self._data.options.timed and not self.survey.elastic:
            return solver_choice.for_waves(self.survey, None)
        return solver_choice.for_waves(self.survey, model)

    def misfit(self, model: Model) -> float:
        """Return J."""
        return self._checked(model).misfit

    def residuals(self, model: Model) -> Floats:
        """Return observed minus predicted times or traces, per pair; NaN where not measured."""
        return self._checked(model).residuals

    def gradient(
        self, model: Model, *, batch: RandomBatch | str | None = None, rng: Any = None
    ) -> tuple[float, Floats]:
        """Return J and ``∂J/∂velocity`` at each node, unsmoothed.

        Parameters
        ----------
        model : Model
        batch : RandomBatch, "auto" or None
            None uses every packet, and "auto" as many as leave about 7% noise after smoothing.
        rng : seed or numpy.random.Generator, optional
            The same seed draws the same stations and packets, with any number of workers.
        """
        found = self._checked(model, batch=batch, rng=rng, gradient=True)
        assert found.gradient is not None
        return found.misfit, found.gradient

    def kernel(
        self, model: Model, *, batch: RandomBatch | str | None = None, rng: Any = None
    ) -> Floats:
        """Return K on the model's grid, where ``δJ = ∫ K δlog(1/c²) dx``. See `gradient`."""
        problem = self._ready(model)
        evaluator = problem._evaluator(model, batch, rng)
        problem._completed(evaluator.evaluate(True, False), evaluator).warn()
        return evaluator.kernel()

    def evaluate(
        self,
        model: Model,
        *,
        batch: RandomBatch | str | None = None,
        rng: Any = None,
        gradient: bool = True,
        sources: ArrayLike | None = None,
        refreeze: bool = False,
        refit: bool = False,
        rays: Rays | None = None,
    ) -> Evaluation:
        """Return the misfit with its gradient, residuals and counts, and warn of nothing in them.

        Parameters
        ----------
        model, batch, rng
            As for `gradient`.
        gradient : bool
        sources : array_like of int, optional
            Solve only these, and return each one's misfit and gradient too. They are scaled so
            that their mean over all sources is J.
        refreeze : bool
            Make a frozen problem's choices anew at `model`.
        refit : bool
            Fit only a frozen problem's shift or wavelet anew, if all stations are drawn. J stays
            smooth, and an optimiser converges much faster than with the estimate fixed.
        rays : optional
            What `rays` returned for `model`, which saves `Eikonal` from solving again.
        """
        problem = self._ready(model, refreeze)
        evaluator = problem._evaluator(model, batch, rng, sources)
        return problem._completed(evaluator.evaluate(gradient, refit, rays), evaluator)

    def freeze(self, model: Model) -> "Problem":
        """Return this problem with all its choices fixed as they are at `model`.

        These are the discretisation, the arrivals, the pairs left out and any estimate. The frozen
        problem's misfit is smooth, as a line search needs. Its windows still follow their arrivals.
        """
        frozen: Problem = self._checked(model, refreeze=True).frozen
        return frozen

    def planned(self, model: Model) -> "Problem":
        """Return this problem with its solver and discretisation chosen, at the cost of no solve.

        Evaluations of the result only refine that discretisation, and make all other choices anew.
        """
        instance_of("model", model, Model)
        setup, (solver, reason) = self._setup, self.solver_for(model)
        if setup is None:
            logger.info("using %s, because %s", identity.name_of(solver), reason)
            traces = solver.abilities.traces
            data = self._data.observations(traces)
            options = self._data.options
            misfit = inputs.build_misfit(self.observed, self.wavelet, options, data, traces)
            if isinstance(misfit, Timing):
                misfit = replace(misfit, head_waves=solver.abilities.scattering)
            setup = Setup(self.survey, self.wavelet, data, solver, misfit, Choices(data.fault), {})
        return self._with(_setup=setup.planned(model), _reason=reason)

    def predict(self, model: Model) -> Seismograms | Picks:
        """Return the data that `model` predicts, of the observed kind, for `wavelet` as it is."""
        observed, solver = self.observed, self.solver_for(model)[0]
        if isinstance(observed, Seismograms) and not solver.abilities.traces:
            solver = solver_choice.for_waves(self.survey, model)[0]
        data = self._data.unspoilt(float(model.velocity.mean()))
        every = self._with(_data=data, _solver=solver, _setup=None)
        evaluator = every.planned(model)._evaluator(model)
        if isinstance(observed, Picks):
            residuals = evaluator.evaluate(gradient=False, refit=False).residuals
            return observed.replace(times=data.table.pick - residuals)
        traces = evaluator.synthetic(evaluator.groups())
        return Seismograms(observed.survey, traces, observed.dt, observed.t0)

    def rays(self, model: Model) -> Rays:
        """Return the first arrivals in `model` with their derivatives, from a solver of times."""
        setup = self._ready(model)._planned_setup
        if setup.solver.abilities.traces:
            raise ValueError("rays come from a solver of times: use with_solver(Eikonal())")
        return trace_rays(setup, model, self._workers, setup.data.fault == 0, jacobian=True)

    def resolution(self, model: Model) -> float:
        """Return the length over which gradients should be smoothed."""
        return self._ready(model)._planned_setup.resolution

    def select(self, rows: ArrayLike) -> "Problem":
        """Return the problem of some pairs, given as indices or as a mask; frozen, if this is."""
        index = np.arange(len(self.survey.pairs))[np.asarray(rows)]
        data, setup = self._data.select(index), self._setup
        if setup is not None:
            table, chosen = setup.data.take(index), setup.chosen.take(index)
            setup = replace(setup, survey=data.survey, data=table, chosen=chosen)
        return self._with(_data=data, _setup=setup)

    def with_weights(self, weights: ArrayLike) -> "Problem":
        """Return this problem with other weights. Pairs of weight 0 still get residuals."""
        return self._adjusted(self._data.with_weights(weights))

    def with_observed(self, observed: Seismograms | Picks) -> "Problem":
        """Return an unfrozen problem with these settings, and other data for the same pairs."""
        inputs.check_alike(observed, self.observed)
        return self._with(_data=self._data.with_observed(observed), _setup=None)

    def with_solver(self, solver: Solver | TimeSolver) -> "Problem":
        """Return an unfrozen problem with these data and settings, and another solver."""
        solver = checked_solver(solver, self._data.times_first)
        return self._with(_solver=solver, _setup=None, _reason=_ASKED_FOR)

    def with_corrections(
        self, sources: ArrayLike | None = None, delays: ArrayLike | None = None
    ) -> "Problem":
        """Return this problem, still frozen if it is, as relocation and statics have corrected it.

        Parameters
        ----------
        sources : array_like, shape (sources, d), optional
            The positions at which to model the sources.
        delays : array_like, shape (pairs,), optional
            Times to add to the predicted ones, such as origin shifts and station delays.
        """
        return self._adjusted(self._data.with_corrections(sources, delays))

    def robust(self) -> "Problem":
        """Return an unfrozen problem for picks of unknown quality, such as a catalogue's.

        Their errors count only as weights, and unless a `loss` was given, it is Huber's.
        """
        data = self._data.with_options(
            loss=self._data.options.loss or "huber", relative_errors=True
        )
        return self._with(_data=data, _setup=None)

    def as_picks(self, model: Model) -> "Problem":
        """Return this problem, or if it times first breaks in `model`, that of those picks."""
        solver = self.solver_for(model)[0]
        if isinstance(self.observed, Picks) or solver.abilities.traces:
            return self
        return self._with(_data=self._data.as_picks()).with_solver(solver)

    @property
    def estimates(self) -> dict[str, Any]:
        """What a frozen problem has fitted of the source: its "gain", "shift" or "wavelet".

        With `per_source`, each is a dict by source index. A positive shift means late data.
        """
        setup = self._setup
        if setup is None or not setup.frozen:
            raise ValueError("estimates depend on the model: use problem.freeze(model).estimates")
        wavelet = self.wavelet if self._data.options.estimate == "wavelet" else None
        found = fitted_sources(setup.data, setup.chosen, wavelet, setup.misfit.pulse.dt)
        return found if self._data.options.per_source else {n: each[0] for n, each in found.items()}

    @property
    def settings(self) -> dict[str, Any]:
        """What was asked for and what was chosen, as plain values that JSON can hold."""
        solver, reason = self.solver_for(None)
        chosen: dict[str, Any] = {"solver": identity.name_of(solver), "solver_reason": reason}
        if band := self._data.band:
            chosen["band"] = [band.low, band.high]
        return self._data.settings | chosen

    def fingerprint(self) -> str:
        """Return a digest of the data and of every setting that was asked for.

        Choices that were left to rbseis are not in it, so it outlives a change of defaults.
        """
        return self._data.fingerprint(self._solver)

    @property
    def _planned_setup(self) -> Setup:
        assert self._setup is not None
        return self._setup

    @property
    def _workers(self) -> Workers:
        return Workers(self._executor, self._threads)

    def _ready(self, model: Model, refreeze: bool = False) -> "Problem":
        if self._setup is None or not self._setup.frozen or refreeze:
            return self.planned(model)
        self._setup.check(model)
        return self

    def _evaluator(
        self, model: Model, batch: Any = None, rng: Any = None, sources: Any = None
    ) -> Evaluator:
        selection = select(self.survey.pairs, batch, rng, sources)
        return Evaluator(self._planned_setup, model, self._workers, selection)

    def _completed(self, found: Evaluation, evaluator: Evaluator) -> Evaluation:
        setup, gain = self._planned_setup, evaluator.chosen.gain
        if setup.frozen or evaluator.whole:
            found.frozen = self._with(_setup=replace(setup, chosen=evaluator.chosen, frozen=True))
        if gain.size and self._data.options.estimate != "gain":
            found.notes = (
                f"the data are {gain.max():.3g} times as strong as the synthetics, so that gain "
                'is fitted. Use estimate="gain" if it is expected',
            )
        return found

    def _checked(self, model: Model, gradient: bool = False, **options: Any) -> Evaluation:
        found = self.evaluate(model, gradient=gradient, **options)
        found.warn(stacklevel=3)
        return found

    def _adjusted(self, data: Dataset) -> "Problem":
        """Return this problem, as frozen as it is, with the weights and corrections of `data`."""
        setup, new = self._setup, data.table
        if setup is not None:
            table = replace(setup.data, weight=new.weight, correction=new.correction)
            setup = replace(setup, survey=data.survey, data=table)
        return self._with(_data=data, _setup=setup)

    def _with(self, **changes: Any) -> "Problem":
        """Return a copy with other attributes."""
        other = object.__new__(Problem)
        vars(other).update(vars(self) | changes)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_executor": None}

    def __repr__(self) -> str:
        settings, state = self._data.settings, ", frozen" * bool(self._setup and self._setup.frozen)
        return (
            f"<Problem: {settings['misfit']} misfit of {settings['pairs']} {settings['data']}, "
            f"frequency {settings['frequency']:.4g}{state}>"
        )
