"""Travel times of P and S waves in vector traces.

Each arrival is made a scalar trace of its own: the motion along its polarisation, with the other
phase gated out. These are timed as acoustic traces are. The polarisations and gates are choices
that freezing keeps, so the scalar traces are linear in the vector ones.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices
from rbseis._problem.misfits import arrivals, paths
from rbseis._problem.misfits.base import as_recorded
from rbseis._problem.misfits.lags import Alignment
from rbseis._problem.misfits.pulse import AUDIBLE, elastic_amplitudes, taper
from rbseis._problem.misfits.timing import ROUGHNESS, CrossCorrelation
from rbseis._problem.pairs import Choices, Fault, Observations, first_fault

# An arrival under this share of what its source sends in the strongest direction is near a node.
# There the near field, and any error in the mechanism, change its shape.
_NODAL = 0.2
# The least time from P to S, in widths of the pulse, at which each has a window of its own.
_APART = 2.5
# The columns of `Choices` that have an entry for each arrival.
_BY_ARRIVAL = ("used", "template", "origin", "guess", "marks")


@dataclass(frozen=True)
class Phases(CrossCorrelation):
    """The lags of the observed P and S waves, or of the arrivals that the user names.

    `Choices.direct` has a column for each arrival here.
    """

    def expect(self, model: Model, survey: Survey, data: Observations) -> Choices:
        """Add the rough times of P and S, and gates that meet half-way between them."""
        offsets = np.where(data.fault == 0, survey.offsets, 1.0)
        direct = elastic_amplitudes(self.pulse, model, survey, offsets)
        if data.windows.size or data.rough.size:
            direct = np.repeat(direct[:, :1], (self.residual_shape(data) or (1,))[0], axis=1)
            return Choices(data.fault, direct, expected=data.rough)
        assert model.vs is not None
        shear = model.replace(velocity=np.where(model.vs > 0, model.vs, model.velocity), vs=None)
        times = np.column_stack([paths.direct_times(each, survey) for each in (model, shear)])
        middle, far = times.mean(axis=1) + self._delay, np.full(len(times), np.inf)
        ramp = 0.25 * self.pulse.period
        gate = np.column_stack([-far, middle - ramp, middle + ramp, far]).reshape(-1, 2, 2)
        overlap = first_fault(
            (times[:, 1] - times[:, 0] < _APART * self.pulse.width, Fault.OVERLAP)
        )
        return Choices(np.where(data.fault, data.fault, overlap), direct, times, gate=gate)

    def residual_shape(self, data: Observations) -> tuple[int, ...]:
        """The times of P and S, unless the user names the arrivals."""
        return super().residual_shape(data) if data.windows.size or data.rough.size else (2,)

    def choose(
        self, synthetic: Floats, data: Observations, chosen: Choices, *, all_pairs: bool
    ) -> Choices:
        """Find each arrival's polarisation, and time those that are not near a node."""
        synthetic = as_recorded(synthetic, data)
        chosen = replace(chosen, polarisation=self._polarisations(synthetic, data, chosen))
        traces, each, part = self._split(synthetic, data, chosen)
        if chosen.gate.size:
            peaks = arrivals.find_peaks(traces, self.pulse, AUDIBLE * part.direct)
            index, missing = self._wanted(peaks, part, traces.shape[1])
            late = part.expected + self._delay > self.pulse.dt * traces.shape[1]
            weak = peaks.at(index)[1] < _NODAL * part.direct[:, None]
            nodal = (weak & ~late & (missing != Fault.CUT))[:, 0]
        else:
            nodal = np.zeros(len(traces), dtype=bool)
        each = replace(each, weight=each.weight * ~nodal)
        part = self._scalar.choose(traces, each, part, all_pairs=False)
        shape = chosen.direct.shape
        faults = np.where(nodal, Fault.NODAL, part.fault).reshape(shape)
        chosen = self._joined(chosen, part, faults)
        if not all_pairs:
            return chosen
        return self._calibrated(self._lags(chosen.guess, chosen), chosen.used, data, chosen)

    @property
    def _scalar(self) -> CrossCorrelation:
        """The misfit that times one arrival in each scalar trace."""
        settings = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(CrossCorrelation(**settings), several=False)

    def _follow(self, synthetic: Floats, chosen: Choices, moved: bool) -> Alignment:
        return super()._follow(self._projected(synthetic, chosen), _one_row_each(chosen), moved)

    def _sources(
        self, found: Alignment, slopes: Floats, chosen: Choices, shape: tuple[int, ...]
    ) -> Floats:
        scalar = super()._sources(found, slopes, chosen, (chosen.used.size, shape[-1]))
        scalar = scalar.reshape(*chosen.used.shape, -1) * self._gates(chosen, shape[-1])
        return np.einsum("mkd,mkn->mdn", chosen.polarisation, scalar)

    def _polarisations(self, synthetic: Floats, data: Observations, chosen: Choices) -> Floats:
        """Return the direction of the strongest synthetic motion near each arrival, (m, k, d)."""
        times, spans = self.pulse.dt * np.arange(synthetic.shape[-1]), data.windows
        if not spans.size:
            reach = ROUGHNESS * chosen.expected + self.pulse.width
            spans = (chosen.expected + self._delay)[..., None] + reach[..., None] * [-1, 1]
        windows = taper(times, np.nan_to_num(spans), self.pulse.period)
        windows *= self._gates(chosen, len(times))
        scaled = synthetic / np.maximum(chosen.direct[:, :1, None], np.finfo(float).tiny)
        axes = np.linalg.eigh(np.einsum("mkn,min,mjn->mkij", windows, scaled, scaled))[1][..., -1]
        # Either sign would do. Like signs at neighbouring receivers let a reversed one stand out.
        strongest = np.take_along_axis(axes, np.abs(axes).argmax(axis=-1)[..., None], axis=-1)
        return axes * np.sign(strongest)

    def _gates(self, chosen: Choices, samples: int) -> Floats | float:
        times = self.pulse.dt * np.arange(samples)
        return taper(times, chosen.gate, self.pulse.period) if chosen.gate.size else 1.0

    def _projected(self, traces: Floats, chosen: Choices) -> Floats:
        """Return the scalar trace of each arrival, shape (m k, samples)."""
        samples = traces.shape[-1]
        scalar = (chosen.polarisation @ traces) * self._gates(chosen, samples)
        return scalar.reshape(-1, samples)

    def _split(
        self, synthetic: Floats, data: Observations, chosen: Choices
    ) -> tuple[Floats, Observations, Choices]:
        """Return the synthetics, the data and the choices with one scalar row for each arrival."""
        count, width = chosen.direct.shape
        each = replace(data, traces=np.empty(0), recorded=np.empty(0, dtype=bool))
        each = each.take(np.repeat(np.arange(count), width))
        each = replace(
            each,
            traces=self._projected(data.traces, chosen),
            # Polarities are compared between neighbouring receivers, for each arrival by itself.
            source=each.source * width + np.tile(np.arange(width), count),
            centred=np.zeros(count * width, dtype=bool),
            windows=data.windows.reshape(-1, 1, 2),
        )
        return self._projected(synthetic, chosen), each, _one_row_each(chosen)

    def _joined(self, chosen: Choices, part: Choices, faults: Indices) -> Choices:
        """Return the choices for pairs, from those for their arrivals and the faults, (m, k)."""
        columns = {name: getattr(part, name) for name in _BY_ARRIVAL}
        columns = {name: a.reshape(*faults.shape, *a.shape[2:]) for name, a in columns.items()}
        used, unwanted = faults == 0, np.isin(faults, (Fault.NO_WINDOW, Fault.NODAL))
        # The fault to report is that of an arrival that should have been there.
        telling = faults[np.arange(len(faults)), unwanted.argmin(axis=1)]
        return replace(
            chosen,
            **columns | {"used": used},
            fault=np.where(used.any(axis=1), 0, telling),
            filter=part.filter[:: faults.shape[1]],
            ambiguous=(part.ambiguous.reshape(faults.shape) & used).any(axis=1),
            incomplete=used.any(axis=1) & (~used & ~unwanted).any(axis=1),
        )


def _one_row_each(chosen: Choices) -> Choices:
    """Return the choices for k arrivals of m pairs as those for one arrival of m k pairs."""
    columns = {name: getattr(chosen, name) for name in (*_BY_ARRIVAL, "expected")}
    columns = {name: a.reshape(-1, 1, *a.shape[2:]) for name, a in columns.items() if a.size}
    return Choices(np.zeros(chosen.direct.size, dtype=int), chosen.direct.ravel(), **columns)
