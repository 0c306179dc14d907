"""What evens out a full-waveform inversion: weights by offset, and each node's illumination."""

from dataclasses import dataclass, replace

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats
from rbseis._problem.misfits.base import Adjoint, Measurement, as_recorded, weights_in_use
from rbseis._problem.misfits.comparisons import UsersMisfit
from rbseis._problem.misfits.lags import by_row
from rbseis._problem.misfits.waveform import Waveform
from rbseis._problem.pairs import Choices, Observations
from rbseis._problem.problem import Problem

# The decay of the data with offset is measured in this many bins, of at least so many traces.
_OFFSET_BINS, _BIN_TRACES = 12, 8
# Balancing lifts no offset by more than this factor in energy over the median one. Fainter traces
# hold little but noise, or the solver's own errors.
_MOST_LIFT = 30.0


def balanced(problem: Problem) -> Problem:
    """Return a planned waveform problem with weights that give each offset the same energy.

    The weights follow the trend alone, so that a weak trace among strong ones stays weak, and they
    leave the total energy as it is. A problem is returned unchanged if it has weights of its own,
    or if its misfit is not known to grow with the square of the amplitude.
    """
    misfit, table, offsets = _misfit_of(problem), problem._data.table, problem.survey.offsets
    rows = np.flatnonzero((table.weight > 0) & (table.fault == 0))
    rows, count = rows[np.argsort(offsets[rows])], min(_OFFSET_BINS, len(rows) // _BIN_TRACES)
    quadratic = misfit.sees_gain and not isinstance(misfit, UsersMisfit)
    if problem._data.has_weights or count < 2 or not quadratic:
        return problem
    energy = table.norm**2
    bins = np.array_split(rows, count)
    knots = np.log([(np.median(offsets[each]), np.median(energy[each])) for each in bins])
    distance = np.log(np.maximum(offsets, offsets[rows[0]]))
    trend = np.interp(distance, *knots.T)
    # Inside the first knot, energy goes on growing towards the source by spreading.
    trend += (problem.survey.ndim - 1) * np.maximum(knots[0, 0] - distance, 0)
    weights = np.minimum(np.exp(np.median(trend[rows]) - trend), _MOST_LIFT)
    weights *= energy[rows].sum() / (weights * energy)[rows].sum()
    return problem.with_weights(table.weight * weights)


def illumination(problem: Problem, model: Model) -> dict[str, Floats]:
    """Return a random gradient whose variance is the Hessian's diagonal, by each field's logarithm.

    Let F be the derivative of the traces by the model, W the weights and r white noise. The
    gradient that r gives in place of the residuals is ``Fᵀ √W r``, and its variance is the diagonal
    of the Gauss-Newton Hessian ``Fᵀ W F``. So one gradient measures the illumination by sources and
    receivers alike. Its square must be averaged over about a wavelength.
    """
    misfit = _misfit_of(problem)
    noise = _WhiteNoise(misfit.pulse, misfit.t0, None, relative=not misfit.sees_gain)
    probe = problem._with(_setup=replace(problem._planned_setup, misfit=noise, frozen=True))
    gradients = probe.evaluate(model, batch="auto", rng=0).gradients
    return {
        name: gradients[name] * field for name, field in model.fields.items() if name in gradients
    }


def sees_scattering(problem: Problem) -> bool:
    """Return whether a planned problem compares whole traces, with all their scattered waves."""
    return problem.solver.abilities.scattering and problem.settings["misfit"] != "traveltime"


def sees_phase(problem: Problem) -> bool:
    """Return whether a planned waveform problem compares the wiggles, and not only envelopes."""
    return _misfit_of(problem).sees_phase


def _misfit_of(problem: Problem) -> Waveform:
    misfit = problem._planned_setup.misfit
    assert isinstance(misfit, Waveform)
    return misfit


@dataclass(frozen=True)
class _WhiteNoise(Waveform):
    """Stands in for a misfit of whole traces. A `relative` one divides each trace by its size."""

    relative: bool

    def measure(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, moved: bool, adjoint: bool
    ) -> tuple[Measurement, Adjoint | None]:
        """Return no misfit, and adjoint sources that are the same however shots are grouped."""
        noise = np.empty(synthetic.shape)
        for source in np.unique(data.source).tolist():
            rows = data.source == source
            noise[rows] = np.random.default_rng(source).standard_normal(noise[rows].shape)
        sizes = np.sqrt(weights_in_use(data, chosen)) / (data.norm if self.relative else 1.0)
        noise *= by_row(sizes, noise) * (self._window(data) if data.windows.size else 1.0)
        return self.unmeasured(data), Adjoint(as_recorded(noise, data))
