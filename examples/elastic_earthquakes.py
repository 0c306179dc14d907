"""Recover Vp and Vs in 3D from the three-component records of earthquakes of known mechanism.

A network records double couples in the middle crust. Above them lie an intrusion, which raises only
Vp, and a zone of fluid-filled cracks, which lowers only Vs. The inversion times P and S in their
own windows, and has to tell the two apart. A few earthquakes are kept out of it, to test the
result.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.transform import Rotation

import rbseis as rb

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("-o", "--output", type=Path, default=Path("elastic_earthquakes.png"))
parser.add_argument("--events", type=int, default=20, help="how many earthquakes to invert")
parser.add_argument("--stations", type=int, default=5, help="how many along each side")
parser.add_argument("--frequency", type=float, default=3.0, help="the dominant one, in Hz")
parser.add_argument("--iterations", type=int, default=8)
options = parser.parse_args()
random = np.random.default_rng(0)

# Lengths are in km, times in s, and densities in g/cm³.
x, y, z = np.meshgrid(np.arange(31.0), np.arange(25.0), np.arange(21.0), indexing="ij")
vp = 5.6 + 0.03 * z
start = rb.Model(vp, 1.0, vs=vp / 1.73, density=2.7)
intrusion, cracks = (
    np.exp(-((x - centre) ** 2 + (y - 12) ** 2 + (z - 7) ** 2) / 4**2) for centre in (10, 20)
)
true = start.replace(velocity=vp * (1 + 0.05 * intrusion), vs=start.vs * (1 - 0.05 * cracks))

# Each double couple has a random orientation. Its tension axis is +1 and its pressure axis -1.
count = options.events + 4
hypocentres = random.uniform((1, 1, 13), (29, 23, 19), (count, 3))
axes = Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
moments = axes @ np.diag([1.0, 0.0, -1.0]) @ axes.swapaxes(1, 2)
east, north = np.linspace(1, 29, options.stations), np.linspace(1, 23, options.stations)
survey = rb.Survey(hypocentres, [(e, n, 0.0) for e in east for n in north], moments=moments)

wavelet, dt = rb.ricker(options.frequency), 0.125 / options.frequency
samples = round((survey.offsets.max() / start.vs.min() + 4 / options.frequency) / dt)
traces = rb.simulate(true, survey, wavelet, dt=dt, samples=samples).traces
peaks = np.abs(traces).max(axis=(1, 2), keepdims=True)
traces = traces + 0.005 * peaks * random.normal(size=traces.shape)

used, unseen = (
    rb.Problem(rb.Seismograms(survey.select(rows), traces[rows], dt), wavelet)
    for rows in (survey.pairs[:, 0] < options.events, survey.pairs[:, 0] >= options.events)
)
found = rb.invert(used, start, iterations=options.iterations, rng=0).model

# The residuals have one column for P and one for S, with NaN where an arrival was not timed.
before, after = (np.sqrt(np.nanmean(unseen.residuals(m) ** 2, axis=0)) for m in (start, found))
figure, panels = plt.subplots(2, 3, figsize=(15, 8), layout="constrained")
for number, (field, name) in enumerate({"velocity": "Vp", "vs": "Vs"}.items()):
    wanted = true.fields[field]
    left, whole = (np.linalg.norm(model.fields[field] - wanted) for model in (found, start))
    print(
        f"{name}: model error {left / whole:.0%}; the RMS delay of the unseen earthquakes fell "
        f"from {1000 * before[number]:.1f} to {1000 * after[number]:.1f} ms"
    )
    style = {"field": field, "reference": start, "limits": (-5, 5), "units": ("km", "s")}
    views = [(true, "True", {"y": 12}), (found, "Found", {"y": 12}), (found, "Found", {"z": 7})]
    for (model, label, cut), panel in zip(views, panels[number], strict=True):
        rb.plot.model(model, survey=survey, slices=cut, title=f"{label} {name}", ax=panel, **style)
figure.savefig(options.output, dpi=80)
print(f"The picture is {options.output.resolve()}")
