"""Recover Marmousi2 by full-waveform inversion, from a start that varies only with depth.

Spectral elements simulate the shots, and on a coarser mesh invert them, band by band. Only the
water is fixed and bounds are given: the bands, the smoothing and the weights are the defaults.

The model is that of Martin, Wiley and Marfurt (2006), The Leading Edge 25, 156. Give the path of
its P velocity: the SEG-Y file with cells of 1.25 m, the 500 by 174 raw floats with cells of 20 m
from DENISE-Benchmark, or a .npz file that holds those as "velocity".
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter1d

import rbseis as rb

SPACING, SHAPE, FINE = 20.0, (500, 174), 1.25


def read_marmousi(path: Path) -> rb.Model:
    """Return the middle 10 km of the model, in cells of 20 m."""
    if path.suffix == ".npz":
        with np.load(path) as file:
            return rb.Model(file["velocity"], SPACING)
    if path.suffix.lower() not in (".segy", ".sgy"):
        return rb.read_model(path, spacing=SPACING, shape=SHAPE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rb.RbseisWarning)  # about the unit, which is settled here
        fine = rb.read_model(path, spacing=FINE).velocity
    fine = fine * (1e3 if fine.max() < 10 else 1)  # some copies are in km/s
    step = round(SPACING / FINE)
    width, depth = (step * count for count in SHAPE)
    if fine.shape[0] < width or fine.shape[1] < depth:
        raise SystemExit(f"{path} has {fine.shape} nodes, but Marmousi2 has (13601, 2801)")
    middle = fine[(len(fine) - width) // 2 :][:width, :depth]
    # The mean slowness of a cell keeps the travel time through it.
    slowness = (1 / middle).reshape(SHAPE[0], step, SHAPE[1], step).mean(axis=(1, 3))
    return rb.Model(1 / slowness, SPACING)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("model", type=Path, help="the P velocity of Marmousi2")
parser.add_argument("--iterations", type=int, default=12, help="for each band")
parser.add_argument("-o", "--output", type=Path, default=Path("marmousi.png"))
options = parser.parse_args()

true = read_marmousi(options.model)
water = np.logical_and.accumulate(np.abs(true.velocity - 1500).max(axis=0) < 1)
profile = true.velocity.mean(axis=0)
profile[~water] = 1 / gaussian_filter1d(1 / profile[~water], 300 / SPACING, mode="nearest")
start = true.with_velocity(np.broadcast_to(profile, true.shape))

# Air guns near the sea's surface, and a cable near its floor.
survey = rb.Survey(
    [(x, 40) for x in range(500, 9501, 600)], [(x, 400) for x in range(140, 9841, 100)]
)
wavelet = rb.ricker(6.0)
# The few receivers beside a shot are modelled less accurately, and hardly count.
warnings.filterwarnings("ignore", ".*within one spectral element", rb.RbseisWarning)
observed = rb.simulate(true, survey, wavelet, dt=0.016, samples=375, solver=rb.SpectralElement())

stages = rb.multiscale(rb.Problem(observed, wavelet))
print("Bands up to", ", ".join(f"{stage.settings['band'][1]:.1f}" for stage in stages), "Hz")
result = rb.invert(
    stages,
    start,
    iterations=options.iterations,
    fixed=np.broadcast_to(water, true.shape),
    bounds=(1000, 5000),
)

lit = np.s_[50:450, water.sum() : 110]  # from 1 to 9 km along the line, and down to 2.2 km
left, first = (np.linalg.norm((m.velocity - true.velocity)[lit]) for m in (result.model, start))
print(f"Model error {left / first:.2f}")

figure, panels = plt.subplots(3, 1, figsize=(9, 9), layout="constrained")
limits = 1500, 4700
rb.plot.model(true, title="Marmousi2", limits=limits, ax=panels[0])
rb.plot.model(start, title="Start, and the survey", survey=survey, limits=limits, ax=panels[1])
title = f"Full-waveform inversion with spectral elements: model error {left / first:.2f}"
rb.plot.model(result.model, title=title, limits=limits, ax=panels[2])
figure.savefig(options.output, dpi=100)
print(f"The picture is {options.output.resolve()}")
