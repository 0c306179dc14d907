"""The wavelet as the C code needs it: waveforms for traces, and tones or a band for kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import fft

from rbseis._data import Wavelet
from rbseis._data.checks import Complexes, Floats
from rbseis._solvers.packets._packets import NODES, TONE_BLOCK
from rbseis._solvers.packets.layout import BEAM, MOMENT, POINT, Layout
from rbseis._solvers.protocol import TimeAxis

_NEGLIGIBLE = 3e-4


@dataclass(frozen=True)
class Atoms:
    """`rb_atoms` of the C code, and the factor that gives traces their units."""

    nodes: Floats
    values: Floats
    first: int
    bin_samples: int
    dt: float
    scale: float


@dataclass(frozen=True)
class Tones:
    """`rb_tones` of the C code, and the factor that gives the forward field its units.

    Times count from `epoch`, which is in the user's units: single precision needs them small.
    """

    omega: Floats
    spectrum: Floats
    forward: Complexes
    first_launch: float
    pulse: tuple[float, float]
    analysis: Complexes
    launch_samples: int
    t0: float
    epoch: float
    scale: float


@dataclass(frozen=True)
class Band:
    """`rb_band` of the C code, and the factor that gives the forward field its units."""

    first: float
    step: float
    factor: Complexes
    strength: Floats
    pulse: tuple[float, float]
    t0: float
    dt: float
    scale: float


class Source:
    """A wavelet at a point, in the units of a layout, with peak 1 and starting at time 0."""

    def __init__(self, wavelet: Wavelet, layout: Layout, ndim: int) -> None:
        self.layout, self.ndim, self._wavelet = layout, ndim, wavelet
        self.epoch, end = wavelet.support(_NEGLIGIBLE)
        self.duration = (end - self.epoch) / layout.tick
        self.period = 2 * np.pi / layout.omega
        low, high = 2 * np.pi * layout.tick * np.array(wavelet.band(_NEGLIGIBLE))
        self.band = (low, min(high, np.pi / layout.dt))
        self._peak = float(np.abs(wavelet.samples).max())
        self.scale = self._peak * layout.width ** (2 - ndim - (layout.kind.radiator == MOMENT))
        begin, end = (np.array(wavelet.support(0.05)) - self.epoch) / layout.tick
        self.pulse = (float(begin), float(end))

    def frequency_count(self) -> int:
        """Return how many frequencies across the band tell apart any two times of a record."""
        record = self.layout.ray_steps * self.layout.ray_step + self.duration
        return int((self.band[1] - self.band[0]) * record / (2 * np.pi)) + 32

    def radiation(self, omega: Floats) -> Complexes:
        """Return the factor of the Green's function that depends on frequency alone."""
        if self.layout.kind == BEAM:
            return 1j * (omega / (2 * np.pi)) ** (self.ndim - 2) / (4 * np.pi)
        if self.ndim == 2:
            return np.sqrt(1j / (8 * np.pi * omega))
        return np.full(omega.shape, 1 / (4 * np.pi), complex)

    def spectrum(self, omega: Floats) -> Complexes:
        """Return the wavelet's spectrum times `radiation`. A moment radiates its derivative."""
        tick, wavelet = self.layout.tick, self._wavelet
        shifted = Wavelet(wavelet.samples / self._peak, wavelet.dt, wavelet.t0 - self.epoch)
        spectrum = shifted.spectrum(omega / (2 * np.pi * tick)) / tick * self.radiation(omega)
        return -1j * omega * spectrum if self.layout.kind.radiator == MOMENT else spectrum


def make_atoms(source: Source, times: TimeAxis) -> Atoms:
    """Return the waveforms of the polynomials that interpolate a spectrum over the band."""
    dt, (low, high) = source.layout.dt, source.band
    roots = chebyshev.chebpts1(NODES)
    lagrange = np.linalg.inv(chebyshev.chebvander(roots, NODES - 1)).T
    # The polynomials must follow the phase of delays up to half a bin.
    bin_samples = max(1, int(min(1.25 * NODES / (high - low), 8 * source.period) / dt))

    def spectra(omega: Floats) -> Complexes:
        polynomials = chebyshev.chebvander((2 * omega - low - high) / (high - low), NODES - 1)
        return np.einsum("nk,wk->nw", lagrange, polynomials) * source.spectrum(omega)

    t0 = (times.t0 - source.epoch) / source.layout.tick
    lead = bin_samples * dt + 6 * source.period
    first = int(np.floor((-lead - t0) / dt))
    length = int((2 * lead + source.duration + 12 * source.period) / dt)
    values = _waveforms(spectra, source.band, t0 + first * dt, dt, length)
    size = np.abs(values).max(axis=0)
    begin, end = np.flatnonzero(size > _NEGLIGIBLE * size.max())[[0, -1]]
    padded = np.zeros((NODES, 2, ((end - begin) // 16 + 1) * 16), np.float32)
    padded[:, 0, : end + 1 - begin] = values.real[:, begin : end + 1]
    padded[:, 1, : end + 1 - begin] = values.imag[:, begin : end + 1]
    nodes = 0.5 * (low + high + (high - low) * roots)
    return Atoms(nodes, padded, first + int(begin), bin_samples, dt, source.scale)


def make_tones(source: Source, times: TimeAxis, *, derivative: bool) -> Tones:
    """Return the short-time Fourier analysis of the source and of adjoint sources.

    With `derivative`, the packets add up to the fields' derivatives in time.
    """
    layout, window, dt = source.layout, source.layout.kind.window, source.layout.dt
    # A sum of tones repeats. The repeats must lie beyond the reach of the slowest packet.
    period = 3.9 * np.hypot(window, 1 / layout.slowest)
    low, high = source.band[0] - 3 / window, source.band[1] + 3 / window
    low = low if layout.kind.code == POINT.code else max(low, 0)
    omega = (
        2
        * np.pi
        / period
        * (np.arange(*np.floor(np.array([low, high]) * period / (2 * np.pi))) + 0.5)
    )

    def windows(w: Floats) -> Complexes:
        gaussians = (
            np.sqrt(2 * np.pi) * window * np.exp(-0.5 * (window * (w - omega[:, None])) ** 2)
        )
        return gaussians / period * (-1j * w if derivative else 1 + 0j)

    half_length = int((3.5 * window + source.period) / dt) + 1
    lead, length = half_length * dt, 2 * half_length + int(source.duration / dt) + 1
    forward = _waveforms(lambda w: windows(w) * source.spectrum(w), source.band, -lead, dt, length)
    forward = forward[:, :: layout.launch_samples].T
    spectrum = np.linalg.norm(forward, axis=0)
    spectrum /= spectrum.max()
    strong = spectrum > 3e-3
    omega = omega[strong]
    everything = (0, min(high + 3 / window, np.pi / dt))
    analysis = _waveforms(
        lambda w: windows(w) * source.radiation(w), everything, -lead, dt, 2 * half_length + 1
    )
    return Tones(
        omega=_in_blocks(omega, np.float32),
        spectrum=_in_blocks(spectrum[strong], np.float32),
        forward=_in_blocks(forward[:, strong], np.complex64),
        first_launch=-lead,
        pulse=source.pulse,
        analysis=_in_blocks(analysis.T, np.complex64),
        launch_samples=layout.launch_samples,
        t0=(times.t0 - source.epoch) / layout.tick,
        epoch=source.epoch,
        scale=source.scale,
    )


def make_band(source: Source, times: TimeAxis, count: int) -> Band:
    """Return `count` frequencies for a kernel's integral, by the midpoint rule."""
    low, high = source.band
    step = (high - low) / count
    omega = low + step * (np.arange(count) + 0.5)
    spectrum = source.spectrum(omega)
    factor = step / np.pi * omega**2 * spectrum * source.radiation(omega)
    # A delay changes a trace by its derivative in time.
    strength = omega * np.abs(spectrum)
    t0 = (times.t0 - source.epoch) / source.layout.tick
    return Band(
        omega[0],
        step,
        factor,
        strength / strength.max(),
        source.pulse,
        t0,
        source.layout.dt,
        source.scale,
    )


def _in_blocks(values: NDArray[Any], dtype: type) -> NDArray[Any]:
    """Return `values` with silent tones added along the last axis, up to a whole block."""
    count = values.shape[-1]
    padded: NDArray[Any] = np.zeros((*values.shape[:-1], count + -count % TONE_BLOCK), dtype)
    padded[..., :count] = values
    return padded


def _waveforms(
    spectra: Callable[[Floats], Complexes],
    band: tuple[float, float],
    start: float,
    dt: float,
    length: int,
) -> Complexes:
    """Return ``(1/π) ∫ S(ω) exp(-iωt) dω`` over `band`, for each row S of `spectra`.

    The times are ``start + dt * arange(length)``. The midpoint rule keeps clear of ω = 0.
    """
    size = fft.next_fast_len(2 * length)
    step = 2 * np.pi / (size * dt)
    index = np.arange(int(band[0] / step + 0.5), int(band[1] / step + 0.5))
    omega = step * (index + 0.5)
    values = spectra(omega) * np.exp(-1j * omega * start)
    full = np.zeros((len(values), size), complex)
    full[:, index] = values
    shift = np.exp(-1j * np.pi * np.arange(length) / size)
    return step / np.pi * shift * fft.fft(full, overwrite_x=True)[:, :length]
