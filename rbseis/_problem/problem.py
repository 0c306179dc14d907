"""The misfit of a model to the data, and its gradient."""

import copy
import logging
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Picks, Seismograms, Survey, Wavelet
from rbseis._data.checks import Floats, finite_array, instance_of, one_of, whole_number
from rbseis._data.screening import Screening
from rbseis._problem import identity, inputs, solver_choice
from rbseis._problem.batch import RandomBatch, select
from rbseis._problem.comparison import all_synthetics, compare_times, compare_traces
from rbseis._problem.dataset import ASKED_FOR, Dataset
from rbseis._problem.evaluation import Evaluation
from rbseis._problem.misfits.estimates import fitted_sources
from rbseis._problem.misfits.options import (
    ARRIVALS,
    DEFAULT_MISFIT,
    MisfitOptions,
    check_wavelet_is_spare,
    choose_wavelet,
)
from rbseis._problem.pairs import Fault, first_fault, require_usable
from rbseis._problem.rays import Rays, trace_rays
from rbseis._problem.setup import Setup
from rbseis._problem.workers import Workers, checked_executor
from rbseis._solvers import checked_solver
from rbseis._solvers.protocol import Solver, TimeSolver

logger = logging.getLogger(__name__)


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
        misfit: Any = DEFAULT_MISFIT,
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
        name = one_of("arrival", arrival, ARRIVALS) if isinstance(arrival, str) else "given"
        several = name == "all" or np.ndim(arrival) == 2 or np.asarray(windows).ndim == 3
        options = MisfitOptions(misfit, name, max_lag, loss, estimate, bool(per_source), several)
        table = inputs.tabulate(observed, options, weights, arrival, windows)
        self._data = Dataset(
            observed,
            inputs.modelled_survey(observed),
            choose_wavelet(wavelet, observed, options, table),
            options,
            table,
            has_wavelet=wavelet is not None,
            has_weights=inputs.are_weights(weights),
            solver=solver,
        )
        if solver is not None:
            checked_solver(solver, self._data.times_first)
        self._setup: Setup | None = None
        self._executor = checked_executor(executor)
        self._threads = None if threads is None else whole_number("threads", threads)
        if wavelet is None and self.solver.abilities.traces:
            check_wavelet_is_spare(observed, options)
            logger.info("using a Ricker wavelet of frequency %.4g", self.wavelet.frequency)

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
    def delays(self) -> Floats:
        """What `with_corrections` has added to each pair's predicted time, shape (pairs,)."""
        return self._data.table.correction.copy()

    @property
    def screening(self) -> Screening:
        """The `wild` picks, which `invert` does not fit, the `stray` stations, and `notes`."""
        return self._data.screening

    @property
    def first_arrivals(self) -> bool:
        """Whether the misfit is of nothing but the times of first arrivals."""
        return self._data.first_arrivals

    @property
    def solver(self) -> Solver | TimeSolver:
        """The solver that was asked for or chosen, or until there is a model, the likely one."""
        return self.solver_for(None)[0]

    def solver_for(self, model: Model | None) -> tuple[Solver | TimeSolver, str]:
        """Return the solver that this problem uses in `model`, and the reason in words."""
        if self._setup is not None:
            return self._setup.solver, self._setup.reason
        return solver_choice.for_data(self._data, model)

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
        setup, selection = self._ready(model), select(self.survey.pairs, batch, rng)
        task = setup, model, self._workers, selection
        if setup.solver.abilities.traces:
            found, per_volume = compare_traces(*task, gradient=True, kernel=True)[0], 1.0
        else:
            found = compare_times(*task, gradient=True)[0]
            per_volume = -0.5 * model.velocity / model.spacing.prod()
        found.warn()
        return found.gradients["velocity"] * per_volume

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
        setup = self._ready(model, refreeze)
        selection = select(self.survey.pairs, batch, rng, sources)
        refit = refit and selection.whole and setup.misfit.refits(setup.data)
        task = setup, model, self._workers, selection
        if setup.solver.abilities.traces:
            found, frozen = compare_traces(*task, gradient=gradient, refit=refit)
        else:
            found, frozen = compare_times(*task, gradient=gradient, refit=refit, rays=rays)
        found.frozen = frozen and self._with(_setup=frozen)
        return found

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
        return self._with(_setup=self._ready(model, refreeze=True))

    def predict(self, model: Model) -> Seismograms | Picks:
        """Return the data that `model` predicts, of the observed kind, for `wavelet` as it is."""
        observed, solver = self.observed, self.solver_for(model)[0]
        if isinstance(observed, Seismograms) and not solver.abilities.traces:
            solver = solver_choice.for_waves(self.survey, model)[0]
        # Every pair is solved, whatever is wrong with its datum. A pick only has to be plausible.
        offsets, table = self.survey.offsets, self._data.table
        if isinstance(observed, Picks):
            plausible = offsets / float(model.velocity.mean())
            table = replace(table, pick=np.where(table.fault, plausible, table.pick))
        faults = first_fault((offsets == 0, Fault.NO_OFFSET), (self.screening.stray, Fault.STRAY))
        table = replace(table, fault=faults, weight=np.ones(len(faults)))
        options = replace(self._data.options, estimate=None, per_source=False)
        every = self._unfrozen(table=table, options=options, solver=solver)
        if isinstance(observed, Picks):
            residuals = every.evaluate(model, gradient=False).residuals
            return observed.replace(times=table.pick - residuals)
        traces = all_synthetics(every._ready(model), model, self._workers)
        return Seismograms(observed.survey, traces, observed.dt, observed.t0)

    def rays(self, model: Model) -> Rays:
        """Return the first arrivals in `model` with their derivatives, from a solver of times."""
        setup = self._ready(model)
        if setup.solver.abilities.traces:
            raise ValueError("rays come from a solver of times: use with_solver(Eikonal())")
        return trace_rays(setup, model, self._workers, setup.data.fault == 0, jacobian=True)

    def resolution(self, model: Model) -> float:
        """Return the length over which gradients should be smoothed."""
        return self._ready(model).resolution

    def select(self, rows: ArrayLike) -> "Problem":
        """Return the problem of some pairs, given as indices or as a mask; frozen, if this is."""
        index = np.arange(len(self.survey.pairs))[np.asarray(rows)]
        table, setup = self._data.table.take(index), self._setup
        require_usable(table.fault, table.weight)
        survey = self.survey.select(index)
        if setup is not None:
            data, chosen = setup.data.take(index), setup.chosen.take(index)
            setup = replace(setup, survey=survey, data=data, chosen=chosen)
        part = self._unfrozen(observed=self.observed.select(index), survey=survey, table=table)
        return part._with(_setup=setup)

    def with_weights(self, weights: ArrayLike) -> "Problem":
        """Return this problem with other weights. Pairs of weight 0 still get residuals."""
        table = self._data.table
        table = replace(table, weight=inputs.checked_weights(weights, len(table.weight)))
        require_usable(table.fault, table.weight)
        _ = self.screening  # which picks are wild must not depend on when it is first asked
        return self._adjusted(table=table, has_weights=inputs.are_weights(weights))

    def with_observed(self, observed: Seismograms | Picks) -> "Problem":
        """Return an unfrozen problem with these settings, and other data for the same pairs."""
        inputs.check_alike(observed, self.observed)
        return self._unfrozen(observed=observed, table=self._data.table_of(observed))

    def with_solver(self, solver: Solver | TimeSolver) -> "Problem":
        """Return an unfrozen problem with these data and settings, and another solver."""
        solver = checked_solver(solver, self._data.times_first)
        return self._unfrozen(solver=solver, reason=ASKED_FOR)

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
        survey, table = self.survey, self._data.table
        if sources is not None:
            survey = copy.copy(survey)
            survey.sources = finite_array("sources", sources).reshape(survey.sources.shape)
        if delays is not None:
            if not self._data.options.timed:
                raise ValueError('delays and origin times need misfit="traveltime"')
            correction = finite_array("delays", delays).reshape(table.correction.shape)
            table = replace(table, correction=correction)
        return self._adjusted(survey=survey, table=table)

    def robust(self) -> "Problem":
        """Return an unfrozen problem for picks of unknown quality, such as a catalogue's.

        Their errors count only as weights, and unless a `loss` was given, it is Huber's.
        """
        loss = self._data.options.loss or "huber"
        return self._unfrozen(options=replace(self._data.options, loss=loss, relative_errors=True))

    def as_picks(self, model: Model) -> "Problem":
        """Return this problem, or if it times first breaks in `model`, that of those picks."""
        solver = self.solver_for(model)[0]
        if isinstance(self.observed, Picks) or solver.abilities.traces:
            return self
        picks, options = Picks(self.observed.survey, self._data.first_breaks), self._data.options
        options = replace(options, max_lag=None, estimate=options.estimate and "shift")
        table = inputs.tabulate(picks, options, self.weights)
        return self._unfrozen(observed=picks, options=options, table=table).with_solver(solver)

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
        return self._data.fingerprint()

    @property
    def _planned_setup(self) -> Setup:
        assert self._setup is not None
        return self._setup

    @property
    def _workers(self) -> Workers:
        return Workers(self._executor, self._threads)

    def _ready(self, model: Model, refreeze: bool = False) -> Setup:
        """Return the frozen setup, or one that is planned for `model` with its choices open."""
        instance_of("model", model, Model)
        setup = self._setup
        if setup is not None and setup.frozen and not refreeze:
            setup.check(model)
            return setup
        return (setup or Setup.of(self._data, *self.solver_for(model))).planned(model)

    def _checked(self, model: Model, gradient: bool = False, **options: Any) -> Evaluation:
        found = self.evaluate(model, gradient=gradient, **options)
        found.warn(stacklevel=3)
        return found

    def _unfrozen(self, **changes: Any) -> "Problem":
        """Return a problem that has planned nothing, with these changes to its `Dataset`."""
        if "observed" in changes:
            changes["learnt"] = {}
        return self._with(_data=replace(self._data, **changes), _setup=None)

    def _adjusted(self, **changes: Any) -> "Problem":
        """Return this problem, as frozen as it is, with other weights or corrections."""
        data, setup = replace(self._data, **changes), self._setup
        if setup is not None:
            table = replace(setup.data, weight=data.table.weight, correction=data.table.correction)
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
