"""The cost of travel-time residuals, and the misfit of picks to times that a solver gives."""

from dataclasses import dataclass, replace

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Mask
from rbseis._problem.misfits import paths
from rbseis._problem.misfits.base import Adjoint, Measurement, Misfit, weights_in_use
from rbseis._problem.misfits.estimates import medians, sums
from rbseis._problem.pairs import Choices, Observations

# Where each loss leaves the parabola, in standard errors. Both robust ones are then 95% as
# efficient as least squares on Gaussian errors.
BENDS = {"squares": np.inf, "huber": 1.287, "cauchy": 2.385}
MEDIAN_TO_DEVIATION = 1.4826  # for the absolute values of Gaussian noise

_LEAST_SCATTER = 2.0**-7  # of a period: exact data must not make every residual an outlier
_UNIT_SAMPLE = 1000  # pairs: plenty to show a unit that is wrong by a factor of 1000


@dataclass(frozen=True)
class TimeMisfit(Misfit):
    """``Σ loss(ΔT / error)`` over the arrivals of a pair.

    Attributes
    ----------
    loss : str
    relative : bool
        The picks' errors are only weights, and do not say how large an outlier is.
    """

    loss: str
    relative: bool

    def residual_shape(self, data: Observations) -> tuple[int, ...]:
        """One time."""
        return ()

    def needs_all_pairs(self, data: Observations, chosen: Choices) -> bool:
        """Also if a robust loss has to find out what an outlier is."""
        return self.estimate is not None or self._needs_scatter(data)

    def _needs_scatter(self, data: Observations) -> bool:
        return self.loss != "squares" and (self.relative or not data.error.size)

    def _calibrated(self, lags: Floats, used: Mask, data: Observations, chosen: Choices) -> Choices:
        """Add the shift that minimises the loss of `lags`, shape (m, k), and their scatter."""
        residuals = (lags - data.correction[:, None]) * used
        weights = weights_in_use(data, chosen)[:, None] * used
        labels, errors = np.repeat(data.label, residuals.shape[1]), _errors(data)
        shifts: Floats = np.zeros(residuals.shape)
        if self.estimate is not None:
            shifts = medians(residuals.ravel(), weights.ravel(), labels, 0.0).reshape(shifts.shape)
        if self._needs_scatter(data) and not chosen.scatter.size and weights.any():
            scatter = self._scatter(np.abs(residuals - shifts) / errors, weights > 0, data)
            chosen = replace(chosen, scatter=scatter)
        if self.estimate is None:
            return chosen
        for _ in range(1 if self.loss == "squares" else 100):  # reweighted least squares
            _, trust = self._shape((residuals - shifts) / errors, chosen)
            shares = (weights * trust / errors**2).ravel()
            total = np.maximum(np.bincount(labels, shares), 1e-300)
            shifts = (sums(residuals.ravel(), shares, labels) / total)[labels].reshape(shifts.shape)
        return replace(chosen, shift=shifts[:, 0])

    def _scatter(self, sizes: Floats, fitted: Mask, data: Observations) -> Floats:
        """Return the standard deviation that the median of `sizes` implies, for P and for S."""
        unit = self.pulse.period / (np.median(data.error) if data.error.size else 1.0)
        scatter = np.empty(len(sizes))
        for phase in (data.shear, ~data.shear):
            own = fitted & phase[:, None]
            typical = MEDIAN_TO_DEVIATION * np.median(sizes[own if own.any() else fitted])
            # Powers of two keep the loss the same function in nearby models.
            scatter[phase] = unit * 2 ** np.round(
                np.log2(np.maximum(typical / unit, _LEAST_SCATTER))
            )
        return scatter

    def _shape(self, scaled: Floats, chosen: Choices) -> tuple[Floats, Floats]:
        """Return the loss, and its slope as a share of the parabola's."""
        if self.loss == "squares":
            return 0.5 * scaled**2, np.ones(scaled.shape)
        bend = BENDS[self.loss] * (chosen.scatter[:, None] if chosen.scatter.size else 1.0)
        excess = (scaled / bend) ** 2
        if self.loss == "cauchy":
            return 0.5 * bend**2 * np.log1p(excess), 1 / (1 + excess)
        root = np.sqrt(1 + excess)
        return scaled**2 / (1 + root), 1 / root

    def _cost(
        self, lags: Floats, used: Mask, measured: Mask, data: Observations, chosen: Choices
    ) -> tuple[Measurement, Floats]:
        """Return the misfits of `lags`, shape (m, k), and their slopes by the predicted times."""
        known = data.correction + (chosen.shift if chosen.shift.size else 0.0)
        residuals, errors = (lags - known[:, None]) * used, _errors(data)
        values, trust = self._shape(residuals / errors, chosen)
        curvatures = data.weight[:, None] * used * trust / errors**2
        slopes = -curvatures * residuals
        count = measured.sum(axis=1)
        squares = np.sum(measured * residuals**2, axis=1) / np.maximum(count, 1)
        shown = np.where(measured, residuals, np.nan).reshape(-1, *self.residual_shape(data))
        lost = (chosen.fault == 0) & (count == 0)
        totals = slopes.sum(axis=1), curvatures.sum(axis=1)
        return Measurement(values.sum(axis=1), shown, squares, lost, *totals), slopes


@dataclass(frozen=True)
class FirstArrivals(TimeMisfit):
    """Picks, less the times that a solver gives directly."""

    def expect(self, model: Model, survey: Survey, data: Observations) -> Choices:
        """Check the picks' units."""
        rows = np.flatnonzero(data.fault == 0)
        rows = rows[:: 1 + len(rows) // _UNIT_SAMPLE]
        if len(rows):
            paths.check_units(data.pick[rows], paths.direct_times(model, survey.select(rows)))
        return Choices(data.fault)

    def choose(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, all_pairs: bool
    ) -> Choices:
        """Estimate any shift, and the scatter for a robust loss."""
        return self.refit(synthetic, data, chosen)

    def refit(self, synthetic: Floats, data: Observations, chosen: Choices) -> Choices:
        """Fit the shift anew."""
        lags = (data.pick - synthetic)[:, None]
        return self._calibrated(lags, np.ones(lags.shape, dtype=bool), data, chosen)

    def measure(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, moved: bool, adjoint: bool
    ) -> tuple[Measurement, Adjoint | None]:
        """Measure the residuals. Their `slopes` take the place of adjoint sources."""
        every = np.ones((len(synthetic), 1), dtype=bool)
        return self._cost((data.pick - synthetic)[:, None], every, every, data, chosen)[0], None


def _errors(data: Observations) -> Floats | float:
    return data.error[:, None] if data.error.size else 1.0
