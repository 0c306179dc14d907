"""Time one shot of spectral elements beside the tuned finite differences of devito_gradient.py.

Both solve the same shot on the same threads: seismograms in a uniform medium, whose error against
the exact solution is reported, and a waveform gradient in a medium with anomalies. Needs devito.
"""

import argparse
import itertools
import json
import subprocess
import sys

import devito_gradient as baseline
import numpy as np

import rbseis as rb

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("case", choices=baseline.CASES, nargs="?", default="2d")
parser.add_argument("--frequency", type=float, help="by default 64 Hz in 2D and 16 Hz in 3D")
parser.add_argument("--repeat", type=int, default=3, help="report the fastest of this many runs")
parser.add_argument(
    "--tolerance",
    type=float,
    nargs="+",
    default=[rb.SpectralElement().tolerance, 0.06],
    help="by default the solver's own, and one that is about as accurate as the baseline",
)
options = parser.parse_args()

ndim, frequency, record = baseline.CASES[options.case]
frequency = options.frequency or frequency
wavelet, dt = rb.ricker(frequency), 1 / (8 * frequency)
samples = round(record / dt)
survey = rb.Survey(*baseline.geometry(ndim))
exact = baseline.analytic(ndim, frequency, survey.offsets, samples, dt).T
far = survey.offsets > 2700  # the traces by which the baseline measures its error

axis = np.linspace(0, baseline.SIDE, 65)
model = rb.Model(baseline.velocity(ndim, axis), axis[1])
uniform = model.with_velocity(np.full(model.shape, baseline.C0))
# Each gradient is at a model of its own, so that nothing is left over from the one before.
models = (model.with_velocity(model.velocity - 1e-3 * number) for number in itertools.count(1))


def measure(solver: rb.SpectralElement) -> tuple[float, ...]:
    """Return the worst trace error, and the seconds for the seismograms and for two gradients."""
    forward_time, seismograms = baseline.fastest(
        lambda: rb.simulate(uniform, survey, wavelet, dt=dt, samples=samples, solver=solver),
        options.repeat,
    )
    errors = np.linalg.norm(seismograms.traces - exact, axis=1) / np.linalg.norm(exact, axis=1)
    # An inversion freezes its problem once, and then asks for many gradients.
    problem = rb.Problem(seismograms, wavelet, misfit="waveform", solver=solver)
    frozen = problem.freeze(model)
    frozen_time, _ = baseline.fastest(lambda: frozen.gradient(next(models)), options.repeat)
    fresh_time, _ = baseline.fastest(lambda: problem.gradient(next(models)), options.repeat)
    return errors[far].max(), forward_time, frozen_time, fresh_time


command = [sys.executable, baseline.__file__, options.case, str(frequency)]
peer = json.loads(subprocess.check_output([*command, "--repeat", str(options.repeat)]))
rows = {"Devito": (peer["error_worst_trace"], peer["forward_s"], *2 * [peer["gradient_s"]])}
for tolerance in options.tolerance:
    rows[f"elements, tolerance {tolerance:g}"] = measure(rb.SpectralElement(tolerance))

print(f"One shot in {ndim}D at {frequency:g} Hz, on {peer['threads']} threads")
print(f"{'':26}{'worst trace':>12}{'seismograms':>20}{'gradient':>20}{'not frozen':>20}")
for name, (error, *seconds) in rows.items():
    times = [
        f"{own:.2f} s ({own / other:.1f}x)"
        for own, other in zip(seconds, rows["Devito"][1:], strict=True)
    ]
    print(f"{name:26}{error:12.1%}" + "".join(f"{each:>20}" for each in times))
