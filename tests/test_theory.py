"""The paper's Lemma 3.1 and Theorem 3.1, and its strategies of drawing packets.

Each check allows for the standard error of its own draws, so it holds for any seed with a
probability of about 99.9% or more. ``pytest -s`` prints the measured figures.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import rbseis as rb

pytestmark = pytest.mark.slow

SIGMAS = 3.5


@dataclass(frozen=True)
class Estimate:
    """A positive figure, with its relative standard error."""

    value: float
    error: float

    @classmethod
    def mean_of(cls, samples):
        mean = np.mean(samples)
        return cls(mean, np.std(samples, ddof=1) / np.sqrt(len(samples)) / mean)

    def __truediv__(self, other):
        return Estimate(self.value / other.value, np.hypot(self.error, other.error))

    @property
    def low(self):
        return self.value * np.exp(-SIGMAS * self.error)

    @property
    def high(self):
        return self.value * np.exp(SIGMAS * self.error)

    def __str__(self):
        return f"{self.value:.3g} ± {self.value * self.error:.2g}"


@cache
def experiment(ndim, misfit):
    """Return a problem of one source, two receivers and ten wavelengths, and its start."""
    start = rb.Model(np.full((25, *[17] * (ndim - 1)), 2500.0), 50.0)
    x, *_, z = np.meshgrid(*start.axes, indexing="ij")
    anomaly = -0.03 * np.exp(-((x - 600) ** 2 + (z - 400) ** 2) / 200**2)
    true, y = start.with_velocity(start.velocity * (1 + anomaly)), [400] * (ndim - 2)
    survey = rb.Survey([[100, *y, 400]], [[1100, *y, 300], [1100, *y, 550]])
    observed = rb.simulate(true, survey, rb.ricker(25.0), dt=0.004, samples=160)
    # Starting threads would take longer than the work.
    return rb.Problem(observed, rb.ricker(25.0), misfit=misfit, threads=1).freeze(start), start


def uniform(rate, redraw="step"):
    return rb.RandomBatch(rate, redraw=redraw, sampling="uniform")


@cache
def full_kernel(*case):
    problem, start = experiment(*case)
    return problem.kernel(start)


def kernel_errors(batch, draws, rng, case=(2, "waveform")):
    """Return the paper's χ for each draw, relative to the norm of the full kernel."""
    (problem, start), full = experiment(*case), full_kernel(*case)
    kernels = np.array([problem.kernel(start, batch=batch, rng=rng) for _ in range(draws)])
    return (kernels - full) / np.linalg.norm(full)


def smoothed(errors, case=(2, "waveform")):
    """Return errors smoothed by a packet's width, relative to the kernel smoothed likewise."""
    (problem, start), full = experiment(*case), full_kernel(*case)
    width = problem.resolution(start) / start.spacing
    scale = np.linalg.norm(full) / np.linalg.norm(ndimage.gaussian_filter(full, width))
    return scale * ndimage.gaussian_filter(errors, (0, *width))


def mean_square(errors):
    return Estimate.mean_of(np.sum(errors.reshape(len(errors), -1) ** 2, axis=1))


@pytest.mark.parametrize(
    ("batch", "case", "draws"),
    [
        (uniform(0.1), (2, "waveform"), 100),
        (uniform(0.1), (2, "traveltime"), 60),
        (uniform(0.5, "iteration"), (2, "waveform"), 40),
        (rb.RandomBatch(0.02), (2, "waveform"), 100),
        (uniform(0.05), (3, "waveform"), 20),
        (rb.RandomBatch(0.02), (3, "waveform"), 30),
    ],
    ids=["uniform", "travel times", "strategy 2", "importance", "3D uniform", "3D importance"],
)
def test_the_batch_kernel_is_unbiased(batch, case, draws):
    errors = smoothed(kernel_errors(batch, draws, np.random.default_rng(1), case), case)
    errors = errors.reshape(draws, -1)
    # The product of two different draws' errors estimates the squared bias, wherever it lies.
    # Without bias, flipping the draws' signs at random leaves its distribution much as it is.
    products = errors @ errors.T
    signs = np.random.default_rng(2).choice([-1, 1], (20_000, draws))
    by_chance = np.quantile(np.sum(signs @ products * signs, axis=1), 0.9995)
    bias, detectable = np.sqrt([products.sum(), by_chance]) / draws
    print(f"\none draw: {np.sqrt(mean_square(errors).value):.1%}; mean of {draws}: {bias:.1%}")
    assert bias < detectable < 0.1


@pytest.mark.ci_only
def test_the_variance_follows_lemma_3_1():
    """With x = N/p - 1, the lemma reads E χ² = a x + b x², because its Λ holds E(ũ†)².

    Two rates give a and b, which must then predict the variance at the others. Noise in only one
    of the fields would make b = 0. These rates are all summed on the same number of grids.
    """
    rng = np.random.default_rng(3)
    draws = {0.1: 100, 0.05: 100, 0.025: 120, 0.01: 200, 0.005: 300}
    measured = [mean_square(kernel_errors(uniform(rate), n, rng)) for rate, n in draws.items()]
    values = np.array([each.value for each in measured])
    errors = values * [each.error for each in measured]
    problem, start = experiment(2, "waveform")
    found = problem.evaluate(start)
    sizes = np.array([found.forward_packets, found.adjoint_packets])
    # A batch is a whole number of packets, so x differs a little between the two fields.
    each = sizes / np.round(np.outer(list(draws), sizes)) - 1
    x = each.mean(axis=1)
    powers, fitted = np.column_stack([x, each.prod(axis=1)]), [0, -1]
    weights = powers @ np.linalg.inv(powers[fitted])
    predicted = weights @ values[fitted]
    doubt = np.sqrt(errors**2 + weights**2 @ errors[fitted] ** 2)
    print()
    for rate, variance, expected in zip(draws, measured, predicted, strict=True):
        print(f"rate {rate:.1%}: variance {variance}, by the lemma {expected:.3g}")
    assert np.all(doubt < 0.1 * predicted)
    assert np.all(np.abs(values - predicted) < SIGMAS * doubt)
    assert measured[-1].low / x[-1] > measured[0].high / x[0]


def test_the_variance_vanishes_as_the_batch_fills():
    """Lemma 3.1's factor is 1/p - 1/N. Drawing with replacement would give a ratio of 1.2 here."""
    rng = np.random.default_rng(6)
    fewer, more = (mean_square(kernel_errors(uniform(rate), 25, rng)) for rate in (0.75, 0.9))
    ratio = fewer / more
    print(f"\nvariance at 75% over that at 90%: {ratio}")
    assert 2 < ratio.low < (1 / 0.75 - 1) / (1 / 0.9 - 1) < ratio.high


def descend(steps, batch, rng=None):
    """Return log ρ after Algorithm 1 with damping, where steps × step length is always the same."""
    problem, start = experiment(2, "waveform")
    # This length would change log ρ by 0.06 if the kernel stayed as it is at the start.
    length = 0.06 / np.abs(ndimage.gaussian_filter(full_kernel(2, "waveform"), 2.5)).max()
    options = {"method": "descent", "step": length / steps, "damping": 10.0, "target": 0}
    result = rb.invert(problem, start, iterations=steps, batch=batch, rng=rng, **options)
    assert result.iterations == steps
    assert result.misfits[-1] < 0.5 * result.misfits[0]
    return -2 * np.log(result.model.velocity / start.velocity)


@pytest.mark.ci_only
def test_the_gap_to_the_full_descent_falls_as_theorem_3_1_says():
    rng = np.random.default_rng(4)

    def gap(steps, rate):
        full = descend(steps, None)
        runs = np.array([descend(steps, uniform(rate), rng) for _ in range(20)])
        found = mean_square((runs - full) / np.linalg.norm(full))
        print(f"{steps} steps at rate {rate:.0%}: mean-square gap {found}")
        return found

    print()
    first = gap(4, 0.05)
    # The theorem's bound is h/p: a quarter of the step or four times the batch leaves a quarter.
    for smaller in (gap(16, 0.05), gap(4, 0.2)):
        assert (smaller / first).high < 1
        assert (smaller / first).low < 0.25


def test_redrawing_and_importance_lower_the_variance_at_the_same_packet_count():
    rng, rate = np.random.default_rng(5), 0.025
    problem, start = experiment(2, "waveform")
    batches = uniform(rate), uniform(rate, "iteration"), rb.RandomBatch(rate)
    packets = [
        np.mean([problem.evaluate(start, batch=batch, rng=rng).packets for _ in range(5)])
        for batch in batches
    ]
    assert packets[1:] == pytest.approx(2 * packets[:1], rel=0.05)
    first, second, importance = (
        mean_square(smoothed(kernel_errors(batch, 200, rng))) for batch in batches
    )
    print(f"\nstrategy 2: {second / first} times the variance; importance: {importance / first}")
    assert (second / first).low > 2
    assert (importance / first).high < 0.6
