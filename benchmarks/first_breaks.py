"""Compare automatic first breaks with the picks of two real surveys, and invert Marmousi's.

The folder holds summit/, bukov/ and marmousi/, whose sources docs/field-data.md gives. It takes
about half a minute.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import rbseis as rb
from rbseis.processing._pairs import matching_pairs


def compare(name: str, records: rb.Seismograms, surveyed: rb.Picks, near: float) -> None:
    picks = rb.processing.first_breaks(records)
    theirs, ours = matching_pairs(surveyed.survey, picks.survey)
    differences = 1e3 * (picks.times[ours] - surveyed.times[theirs])
    print(
        f"{name}: {len(picks.times)} of {len(records.traces)} traces picked; median difference "
        f"{np.median(np.abs(differences)):.2f} ms (signed {np.median(differences):+.2f} ms); "
        f"{np.mean(np.abs(differences) <= near):.0%} within {near:g} ms"
    )


def marmousi(path: Path) -> None:
    with np.load(path) as file:
        true, start, water = file["velocity"], rb.Model(file["start"], 20.0), file["fixed_rows"]
        survey = rb.Survey(file["sources"], file["receivers"])
        records = rb.Seismograms(survey, file["traces"], float(file["dt"]))
        wavelet = rb.ricker(float(file["frequency"]))
    picks = rb.processing.first_breaks(records, wavelet)
    fixed = np.broadcast_to(np.arange(start.shape[1]) < water, start.shape)

    def distance(velocity: np.ndarray) -> float:
        """Return the distance from the truth where rays pass, after smoothing both by 300 m."""
        ours, theirs = (1 / gaussian_filter(1 / v.astype(float), 15) for v in (velocity, true))
        return float(np.linalg.norm((ours - theirs)[50:450, water:110]))

    print(f"Marmousi: {len(picks.times)} of {len(survey.pairs)} traces picked")
    for label, problem in ("picks", rb.Problem(picks)), ("records", rb.Problem(records, wavelet)):
        result = rb.invert(problem, start, fixed=fixed, rng=0)
        error = distance(result.model.velocity) / distance(start.velocity)
        print(f"Marmousi, from its {label}: smooth error {error:.2f}")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder = parser.parse_args().folder
warnings.simplefilter("ignore", rb.RbseisWarning)

summit, bukov = folder / "summit", folder / "bukov"
compare("Summit", rb.read_seismograms(summit), rb.read_picks(summit / "picks.dat"), 3.0)
stations = bukov / "stations.csv"
records = rb.read_seismograms(bukov, stations=stations, shots=bukov / "shots.csv")
compare("Bukov", records, rb.read_picks(bukov / "picks.csv", stations=stations), 1.0)
marmousi(folder / "marmousi" / "marmousi.npz")
