"""Source time functions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from rbseis._data.checks import Complexes, Floats, finite_array, finite_number, positive_number

_BLOCK = 1 << 20  # elements of a dense transform matrix to hold at once


class Wavelet:
    """A source time function: band-limited between its samples, and zero outside them.

    Parameters
    ----------
    samples : array_like, shape (n,)
    dt : float
        The sample interval. It need not be the seismograms'.
    t0 : float
        The time of the first sample.

    Attributes
    ----------
    samples, dt, t0
    frequency : float
        The dominant frequency, in cycles per unit time: the geometric mean of frequency,
        weighted by power. For a Ricker wavelet it is the peak frequency.

    Examples
    --------
    Five cycles of 25 Hz under a Hann window:

    >>> import numpy as np, rbseis as rb
    >>> times = 0.002 * np.arange(101)
    >>> wavelet = rb.Wavelet(np.hanning(101) * np.sin(2 * np.pi * 25 * times), dt=0.002)
    >>> round(wavelet.frequency)
    25
    """

    def __init__(self, samples: ArrayLike, dt: float, t0: float = 0.0) -> None:
        self.samples = finite_array("the wavelet's samples", samples)
        if self.samples.ndim != 1 or not self.samples.any():
            raise ValueError("the wavelet's samples must be a 1D array that is not all zero")
        self.dt = positive_number("dt", dt)
        self.t0 = finite_number("t0", t0)
        frequencies, amplitudes = self._amplitude_spectrum()
        logarithm = np.average(np.log(frequencies[1:]), weights=amplitudes[1:] ** 2)
        self.frequency = float(np.exp(logarithm))

    @property
    def times(self) -> Floats:
        """The time of each sample, shape (n,)."""
        return self.t0 + self.dt * np.arange(len(self.samples))

    def __call__(self, times: ArrayLike) -> Floats:
        """Return the wavelet at any `times`, by sinc interpolation."""
        index = (np.asarray(times, dtype=float) - self.t0) / self.dt
        values, inside = np.zeros(index.shape), (index > -1) & (index < len(self.samples))
        nodes = np.arange(len(self.samples))
        values[inside] = np.concatenate(
            [np.sinc(part[:, None] - nodes) @ self.samples for part in self._blocks(index[inside])]
        )
        return values

    def spectrum(self, frequencies: ArrayLike) -> Complexes:
        """Return ``∫ f(t) exp(2πi ν t) dt`` at any `frequencies` ν, in cycles per unit time."""
        wanted = np.asarray(frequencies, dtype=float)
        turn = np.exp(2j * np.pi * self.dt * wanted)
        total = np.polynomial.polynomial.polyval(turn, self.samples)
        in_band = np.abs(wanted) * self.dt <= 0.5
        return self.dt * in_band * total * np.exp(2j * np.pi * self.t0 * wanted)

    def band(self, level: float = 0.01) -> tuple[float, float]:
        """Return the lowest and highest frequency with at least `level` of the peak amplitude."""
        frequencies, amplitudes = self._amplitude_spectrum()
        strong = frequencies[amplitudes >= level * amplitudes.max()]
        return float(strong[0]), float(max(strong[-1], frequencies[1]))

    def support(self, level: float = 0.01) -> tuple[float, float]:
        """Return the first and last time with at least `level` of the peak amplitude."""
        strong = self.times[np.abs(self.samples) >= level * np.abs(self.samples).max()]
        return float(strong[0] - self.dt), float(strong[-1] + self.dt)

    def power_above(self, frequency: float) -> float:
        """Return the share of the wavelet's energy that lies above `frequency`."""
        frequencies, amplitudes = self._amplitude_spectrum()
        return float(np.sum(amplitudes[frequencies > frequency] ** 2) / np.sum(amplitudes**2))

    def _amplitude_spectrum(self) -> tuple[Floats, Floats]:
        size = fft.next_fast_len(max(8 * len(self.samples), 1024), real=True)
        scaled = self.samples / np.abs(self.samples).max()
        return fft.rfftfreq(size, self.dt), np.abs(fft.rfft(scaled, size))

    def _blocks(self, values: Floats) -> list[Floats]:
        return np.array_split(values, 1 + len(values) * len(self.samples) // _BLOCK)

    def __repr__(self) -> str:
        return f"<Wavelet: {len(self.samples)} samples, dominant frequency {self.frequency:.4g}>"


def ricker(frequency: float, delay: float | None = None) -> Wavelet:
    """Return a Ricker wavelet of peak 1.

    It is ``(1 - 2 a²) exp(-a²)``, where ``a = π frequency (t - delay)``.

    Parameters
    ----------
    frequency : float
        The peak of its spectrum, in cycles per unit time.
    delay : float, optional
        The time of its peak. By default ``1.5 / frequency``, so that it starts at time 0.

    References
    ----------
    Ricker (1953), The form and laws of propagation of seismic wavelets, Geophysics 18, 10.

    Examples
    --------
    >>> import rbseis as rb
    >>> rb.ricker(30.0)([0.05]).round(3).tolist()
    [1.0]
    """
    frequency = positive_number("frequency", frequency)
    half_length = 1.5 / frequency
    delay = half_length if delay is None else finite_number("delay", delay)
    phase = (np.pi * np.linspace(-1.5, 1.5, 61)) ** 2
    wavelet = Wavelet((1 - 2 * phase) * np.exp(-phase), half_length / 30, delay - half_length)
    wavelet.frequency = frequency
    return wavelet
