"""The misfit of a model to the data, and its gradient."""

import copy
import hashlib
import json
import logging
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Picks, Seismograms, Wavelet
from rbseis._data.checks import Floats, Indices, one_of, whole_number
from rbseis._problem import inputs, reports
from rbseis._problem.batch import RandomBatch, as_batch, choose_sources, draw_stations
from rbseis._problem.core import Core
from rbseis._problem.evaluation import Evaluation
from rbseis._problem.outcome import Outcome
from rbseis._problem.table import Table, take
from rbseis._solvers import checked_solver
from rbseis._solvers.protocol import Solver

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
    misfit : {"traveltime", "waveform"} or callable
        J is the mean over the pairs in use of ``½ (ΔT / error)²`` or of ``½ ∫ (observed - u)² dt``.
        Your own is called as ``misfit(synthetic, observed, dt)`` with traces of shape
        (m, samples). It returns m values, and their derivatives by the synthetic samples.
    solver : FGA, GaussianBeam or SpectralElement, optional
    executor : concurrent.futures.Executor, optional
        Where to solve groups of sources. It is not pickled with the problem.
    weights : array_like, shape (pairs,), optional
        Factors on each pair's misfit. A pair of weight 0 is measured but not fitted.
    arrival : {"first", "strongest", "all", "top", "bottom"} or array_like
        Which arrivals to time. "all" takes up to four per trace; "top" and "bottom" are the
        reflections off the model's boundaries. An array, shape (pairs,) or (pairs, k), gives
        rough travel times, with NaN for none.
    windows : array_like, shape (pairs, 2) or (pairs, k, 2), optional
        The start and end times of what to fit in each observed trace, with NaN for none.
    max_lag : float, optional
        How far an observed arrival may be from the synthetic one. By default a quarter of the
        travel time, and at least three periods.
    loss : {"squares", "huber", "cauchy"}
        The last two limit the pull of wrong travel times.
    estimate : {"gain", "shift", "wavelet"}, optional
        What to fit of the source. With "wavelet", `wavelet` only sets the band and may be None.
    per_source : bool
        Estimate it for each source, not once for the survey.
    threads : int, optional
        The most threads for each worker. By default the workers of a machine share its cores.

    Attributes
    ----------
    observed : Seismograms or Picks
    """

    def __init__(
        self,
        observed: Seismograms | Picks,
        wavelet: Wavelet | None = None,
        *,
        misfit: Any = "traveltime",
        solver: Solver | None = None,
        executor: Executor | None = None,
        weights: ArrayLike | None = None,
        arrival: str | ArrayLike = "first",
        windows: ArrayLike | None = None,
        max_lag: float | None = None,
        loss: str = "squares",
        estimate: str | None = None,
        per_source: bool = False,
        threads: int | None = None,
    ) -> None:
        name = one_of("arrival", arrival, inputs.ARRIVALS) if isinstance(arrival, str) else "given"
        options = inputs.Options(misfit, name, max_lag, loss, estimate, bool(per_source))
        data = inputs.tabulate(observed, options, weights, arrival, windows)
        chosen = inputs.choose_wavelet(wavelet, observed, options, data)
        if wavelet is None:
            logger.info("using a Ricker wavelet of frequency %.4g", chosen.frequency)
        solver = checked_solver(solver, options.timed and name == "first" and windows is None)
        inputs.check_executor(executor)
        several = name == "all" or np.ndim(arrival) == 2 or np.asarray(windows).ndim == 3
        measure = inputs.build_misfit(observed, chosen, options, data, several)
        threads = None if threads is None else whole_number("threads", threads)
        self.observed, self._options = observed, options
        self._core = Core(observed.survey, chosen, solver, measure, data, executor, threads)

    @property
    def wavelet(self) -> Wavelet:
        """The wavelet that the solver is given: the user's, or the default."""
        return self._core.wavelet

    @property
    def weights(self) -> Floats:
        """Each pair's weight, shape (pairs,)."""
        return self._core.data["weight"].copy()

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
        outcome, _ = self._outcome(model, batch, rng, True)
        self._evaluation(replace(outcome, image=None), None).warn()
        return outcome.kernel()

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
        """
        options = (gradient, sources, refreeze, refit)
        return self._evaluation(*self._outcome(model, batch, rng, *options))

    def freeze(self, model: Model) -> "Problem":
        """Return this problem with all its choices fixed as they are at `model`.

        These are the discretisation, the arrivals, the pairs left out and any estimate. The frozen
        problem's misfit is smooth, as a line search needs. Its windows still follow their arrivals.
        """
        frozen = self._checked(model, refreeze=True).frozen
        assert frozen is not None
        return frozen

    def predict(self, model: Model) -> Seismograms | Picks:
        """Return the data that `model` predicts, of the observed kind, for `wavelet` as it is."""
        return reports.predict(self._core, self.observed, model)

    def resolution(self, model: Model) -> float:
        """Return the length over which gradients should be smoothed."""
        return self._core.setup(model).plan.resolution

    def select(self, rows: ArrayLike) -> "Problem":
        """Return the problem of some pairs, given as indices or as a mask; frozen, if this is."""
        observed, core = self.observed.select(rows), self._core
        index = np.arange(len(core.survey.pairs))[np.asarray(rows)]
        frozen = core.frozen and replace(core.frozen, choices=take(core.frozen.choices, index))
        data = take(core.data, index)
        inputs.require_usable(data["fault"], data["weight"])
        return self._with(observed, survey=observed.survey, data=data, frozen=frozen)

    def with_weights(self, weights: ArrayLike) -> "Problem":
        """Return this problem with other weights. Pairs of weight 0 still get residuals."""
        data: Table = self._core.data | {
            "weight": inputs.checked_weights(weights, len(self.weights))
        }
        inputs.require_usable(data["fault"], data["weight"])
        return self._with(self.observed, data=data)

    def with_observed(self, observed: Seismograms | Picks) -> "Problem":
        """Return an unfrozen problem with these settings, and other data for the same pairs."""
        data = inputs.retabulate(observed, self.observed, self._options, self._core.data)
        return self._with(observed, data=data, frozen=None)

    @property
    def estimates(self) -> dict[str, Any]:
        """What a frozen problem has fitted of the source: its "gain", "shift" or "wavelet".

        With `per_source`, each is a dict by source index. A positive shift means late data.
        """
        return reports.estimates(self._core, self._options)

    @property
    def settings(self) -> dict[str, Any]:
        """What was asked for and what was chosen, as plain values that JSON can hold."""
        return reports.settings(self._core, self._options)

    def fingerprint(self) -> str:
        """Return a digest of the data and of every setting that changes the result."""
        core, survey = self._core, self._core.survey
        digest = hashlib.sha256(json.dumps(self.settings, sort_keys=True).encode())
        given = [core.data[name] for name in inputs.GIVEN if name in core.data]
        for array in (
            survey.sources,
            survey.receivers,
            survey.pairs,
            *vars(core.wavelet).values(),
            *given,
        ):
            digest.update(np.ascontiguousarray(array, dtype="<f8").data)
        return digest.hexdigest()

    def _outcome(
        self,
        model: Model,
        batch: Any,
        rng: Any,
        image: bool,
        sources: Any = None,
        refreeze: bool = False,
        refit: bool = False,
    ) -> tuple[Outcome, Indices | None]:
        core, batch, random = self._core, as_batch(batch), inputs.generator(rng)
        seed = int(random.integers(2**63))
        drawn, probability = draw_stations(batch, core.survey.pairs, random)
        if sources is not None:
            sources, theirs, share = choose_sources(sources, batch, core.survey.pairs)
            drawn, probability = drawn & theirs, probability * share
        setup, packets = core.setup(model, refreeze), (batch, seed) if image else None
        apart = sources is not None
        outcome = core.evaluate(model, setup, drawn, probability, packets, apart=apart, refit=refit)
        return outcome, sources

    def _evaluation(self, outcome: Outcome, sources: Indices | None) -> Evaluation:
        whole = outcome.drawn.all() or outcome.setup is self._core.frozen
        frozen = self._with(self.observed, frozen=outcome.setup) if whole else None
        notes = reports.notes(outcome.table, self._options)
        fields = outcome.fields(self._core.survey.pairs, sources)
        return Evaluation(**fields, notes=notes, frozen=frozen)

    def _checked(self, model: Model, gradient: bool = False, **options: Any) -> Evaluation:
        found = self.evaluate(model, gradient=gradient, **options)
        found.warn(stacklevel=3)
        return found

    def _with(self, observed: Seismograms | Picks, **changes: Any) -> "Problem":
        other = copy.copy(self)
        other.observed, other._core = observed, replace(self._core, **changes)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_core": replace(self._core, executor=None)}

    def __repr__(self) -> str:
        settings, state = self.settings, "" if self._core.frozen is None else ", frozen"
        return (
            f"<Problem: {settings['misfit']} misfit of {settings['pairs']} {settings['data']}, "
            f"frequency {settings['frequency']:.4g}{state}>"
        )


def planned(problem: Problem, model: Model) -> Problem:
    """Return `problem` with the solver's plan for `model`, at the cost of no solve.

    It must be evaluated with ``refreeze=True``, which then only refines that plan.
    """
    return problem._with(problem.observed, frozen=problem._core.setup(model, refreeze=True))
