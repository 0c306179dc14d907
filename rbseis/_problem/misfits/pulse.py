"""The shape and the size of a direct arrival."""

import numpy as np
from scipy import fft

from rbseis._data import Model, Survey, Wavelet
from rbseis._data.checks import Complexes, Floats
from rbseis._data.survey import pair_ends

# An arrival weaker than this share of a direct wave's amplitude is no more than numerical noise.
AUDIBLE = 0.003


class Pulse:
    """A wavelet as the far field of a point source shows it, sampled at `dt`.

    Attributes
    ----------
    ndim : int
    dt, period : float
    centre : float
        The time of the wavelet's centre of energy. An arrival's centre is its travel time later.
    half_length : float
        How far the wavelet reaches to either side of its centre.
    width : float
        The length of an arrival's envelope: about a period, or more if the wavelet rings.
    ringing : float
        The envelope one period from its peak. Near 1, cycles are hard to tell apart.
    sidelobe : float
        The envelope's highest other peak, which must not be taken for an arrival.
    energy : float
        The sum of the squares of the pulse's samples.
    """

    def __init__(self, wavelet: Wavelet, ndim: int, dt: float) -> None:
        self._wavelet, self.ndim, self.dt = wavelet, ndim, dt
        self.period = 1 / wavelet.frequency
        shape = wavelet.samples / np.abs(wavelet.samples).max()
        self.centre = float(np.average(wavelet.times, weights=shape**2))
        self.half_length = float(np.abs(np.array(wavelet.support(0.05)) - self.centre).max())

        size = self.padded(16 + int(8 * self.half_length / dt))
        self.energy = float(np.sum(fft.irfft(self.spectrum(size), size) ** 2))
        response = self.spectrum(size) * self.matched_filter(size)
        envelope = np.abs(fft.ifft(response, size))[: size // 2]
        envelope /= envelope[0]
        self.width = max(self.period, 2 * dt * int(np.argmax(envelope < 0.5)))
        self.ringing = float(np.interp(self.period / dt, np.arange(len(envelope)), envelope))
        self.sidelobe = float(envelope[1:][np.diff(envelope) > 0].max(initial=0.0))

    def padded(self, samples: int) -> int:
        """Return a transform length at which filtering `samples` does not wrap around."""
        return int(fft.next_fast_len(samples + int(3 * self.half_length / self.dt), real=True))

    def spectrum(self, size: int) -> Complexes:
        """Return the real FFT of `size` samples of the pulse, with its centre on the first."""
        frequencies = fft.rfftfreq(size, self.dt)
        omega = 2 * np.pi * frequencies
        spectrum = self._wavelet.spectrum(frequencies) * np.exp(-1j * omega * self.centre)
        if self.ndim == 2:
            spectrum[1:] *= np.exp(0.25j * np.pi) / np.sqrt(8 * np.pi * omega[1:])
        else:
            spectrum /= 4 * np.pi
        spectrum[0] = 0
        return spectrum.conj() / self.dt

    def matched_filter(self, size: int) -> Complexes:
        """Return the filter that turns the pulse into a symmetric one, with an envelope of 1.

        It corrects the phase and leaves the band as wide as it is, where a true matched filter
        would narrow it and so blur neighbouring arrivals.
        """
        spectrum = self.spectrum(size)
        amplitude = np.abs(spectrum)
        response = spectrum.conj() / np.hypot(amplitude, 0.1 * amplitude.max())
        return response / np.sum(response * spectrum).real

    def spreading(self, offsets: Floats, velocity: Floats | float) -> Floats:
        """Return the amplitude of a direct wave in a uniform medium, as a multiple of the pulse."""
        return np.sqrt(velocity / offsets) if self.ndim == 2 else 1 / offsets


def elastic_amplitudes(pulse: Pulse, model: Model, survey: Survey, offsets: Floats) -> Floats:
    """Return the amplitudes of direct P and S waves, shape (m, 2), as multiples of the pulse.

    They are those of the strongest direction of each source's radiation pattern, by ray theory
    with straight rays.
    """
    assert model.vs is not None
    last = np.array(model.shape) - 1
    source, receiver = (
        tuple(np.clip(np.rint((ends - model.origin) / model.spacing), 0, last).astype(int).T)
        for ends in pair_ends(survey)
    )
    density = np.ones(model.shape) if model.density is None else model.density
    if survey.moments is not None:
        strength = np.abs(np.linalg.eigvalsh(survey.moments)).max(axis=1)
    else:
        strength = np.linalg.norm(np.asarray(survey.forces), axis=1)
    strength = strength[survey.pairs[:, 0]] / np.sqrt(density[source] * density[receiver])
    amplitudes = []
    for speed in (model.velocity, np.where(model.vs > 0, model.vs, model.velocity)):
        mean = np.sqrt(speed[source] * speed[receiver])
        # A moment is a couple of forces, so its waves gain a factor of the wavenumber.
        couple = 1.0 if survey.moments is None else 2 * np.pi / (pulse.period * speed[source])
        amplitudes.append(strength * couple * pulse.spreading(offsets, mean) / mean**2)
    return np.column_stack(amplitudes)


def taper(times: Floats, windows: Floats, period: float) -> Floats:
    """Return weights that are 1 inside `windows`, shape (..., 2), and 0 half a period outside."""
    outside = np.maximum(windows[..., :1] - times, times - windows[..., 1:])
    ramp = np.clip(outside / (0.5 * period), 0, 1)
    return 1 - ramp * ramp * (3 - 2 * ramp)
