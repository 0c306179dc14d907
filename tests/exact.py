"""Closed-form solutions of the wave equation, and seismograms from solvers that use no rays."""

from pathlib import Path

import numpy as np
from scipy import special

import rbseis as rb


def errors(found, expected):
    """Return the relative L2 error of each trace, over all of its components."""
    found, expected = (np.reshape(part, (len(part), -1)) for part in (found, expected))
    return np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)


def from_green(green, wavelet, dt, samples):
    """Return the traces of a Green's function of angular frequency."""
    frequencies = np.fft.rfftfreq(16 * samples, dt)[1:]
    spectra = green(2 * np.pi * frequencies) * wavelet.spectrum(frequencies)
    return np.fft.irfft(np.pad(spectra.conj(), ((0, 0), (1, 0))))[:, :samples] / dt


def uniform_green(ndim, distances, speed):
    r = np.asarray(distances)[:, None]
    if ndim == 2:
        return lambda omega: 0.25j * special.hankel1(0, omega * r / speed)
    return lambda omega: np.exp(1j * omega * r / speed) / (4 * np.pi * r)


def gradient_green(survey, speed, slope):
    """Return the 3D Green's function where the velocity is ``speed + slope * z``."""
    r = survey.offsets[:, None]
    depths = survey.sources[survey.pairs[:, 0], 2:], survey.receivers[survey.pairs[:, 1], 2:]
    heights = (speed / slope + depths[0]) * (speed / slope + depths[1])
    image = np.sqrt(r**2 + 4 * heights)

    def green(omega):
        phase = 2 * np.sqrt(omega**2 / slope**2 - 0.25 + 0j) * np.arctanh(r / image)
        return np.sqrt(heights) / (2 * np.pi * r * image) * np.exp(1j * phase)

    return green


def reflection_green(ndim, across, down_and_up, speeds, highest):
    """Return the wave that a flat interface reflects, as a sum of plane waves.

    Evanescent waves and frequencies over `highest` are left out, so it holds only after the
    direct wave has passed.
    """
    angle, weight = special.roots_legendre(600)
    sine, cosine = np.sin(np.pi / 4 * (angle + 1)), np.cos(np.pi / 4 * (angle + 1))
    beyond = np.sqrt((speeds[0] / speeds[1]) ** 2 - sine**2 + 0j)
    weight = np.pi / 4 * weight * (cosine - beyond) / (cosine + beyond)

    def green(omega):
        k = omega[omega < 2 * np.pi * highest, None] / speeds[0]
        sideways = k * across * sine
        waves = np.cos(sideways) if ndim == 2 else 0.5 * k * sine * special.j0(sideways)
        total = 0.5j / np.pi * (waves * np.exp(1j * k * down_and_up * cosine)) @ weight
        return np.pad(total, (0, len(omega) - len(k)))[None]

    return green


def born_kernel(grid, source, receiver, speed, wavelet, dt, adjoint_source):
    """Return ``∂J/∂log(1/c²)`` per unit volume in a uniform medium, given ``∂J/∂trace``."""
    nodes = np.stack(np.meshgrid(*grid.axes, indexing="ij"), axis=-1)
    legs = [np.linalg.norm(nodes - end, axis=-1) for end in (source, receiver)]
    size = 2 * len(adjoint_source)
    frequencies = np.fft.rfftfreq(size, dt)
    band = (frequencies > 0) & (frequencies < 3 * wavelet.frequency)
    omega = 2 * np.pi * frequencies[band]
    weights = omega**2 * wavelet.spectrum(frequencies[band]) * 2 / (size * dt * speed**2)
    weights *= np.fft.rfft(adjoint_source, size)[band]
    if grid.ndim == 3:
        times = np.arange(0, size * dt, dt / 8)
        correlation = (np.exp(1j * np.outer(times, omega)) * weights).real.sum(axis=1)
        return (
            np.interp(sum(legs) / speed, times, correlation) / np.prod(legs, 0) / (4 * np.pi) ** 2
        )
    kernel = np.zeros(grid.shape)
    for weight, k in zip(weights, omega / speed, strict=True):
        hankel = [special.j0(k * leg) + 1j * special.y0(k * leg) for leg in legs]
        kernel -= (weight * hankel[0] * hankel[1]).real / 16
    return kernel


def reference(name):
    """Return the model, wavelet and seismograms of a file in the data folder."""
    with np.load(Path(__file__).parent / "data" / f"{name}.npz") as file:
        data = dict(file)
    model = rb.Model(
        data.get("velocity", data.get("vp")),
        data["spacing"],
        interfaces=data.get("interfaces", ()),
        top=str(data.get("top", "open")),
        vs=data.get("vs"),
        density=data.get("density"),
    )
    mechanisms = {name: data.get(name) for name in ("forces", "moments")}
    survey = rb.Survey(data["sources"], data["receivers"], **mechanisms)
    return model, rb.ricker(data["frequency"]), rb.Seismograms(survey, data["traces"], data["dt"])
