"""A catalogue with exact times from a velocity gradient, and the truth behind it."""

from dataclasses import dataclass

import numpy as np

import rbseis as rb
from rbseis._data.frame import Frame

FIRST_DAY = np.datetime64("2021-03-04T05:06:07", "ms")


@dataclass(frozen=True)
class MadeUp:
    """The picks, whose survey has the wrong hypocentres, and what an inversion should find."""

    picks: rb.Picks
    hypocentres: np.ndarray
    origin_shifts: np.ndarray
    delays: dict
    speed: float
    slope: float
    ratio: float

    def velocity(self, depth):
        return self.speed + self.slope * np.asarray(depth)

    def location_errors(self, survey):
        return np.linalg.norm(survey.sources - self.hypocentres, axis=1)


def gradient_times(sources, receivers, speed, slope):
    """Return the exact times along circular rays, where the velocity is ``speed + slope * z``."""
    squares = np.sum((sources - receivers) ** 2, axis=1)
    ends = (speed + slope * sources[:, -1]) * (speed + slope * receivers[:, -1])
    return np.arccosh(1 + slope**2 * squares / (2 * ends)) / slope


def made_up(
    events=200,
    stations=25,
    *,
    picked=0.8,
    width=50e3,
    noise=0.01,
    mislocation=2500.0,
    delay=0.05,
    shift=0.3,
    speed=5000.0,
    slope=0.07,
    ratio=1.78,
    shots=0,
    centre=(-38.6, 176.1),
    seed=0,
):
    """Return earthquakes under a network `width` across, of whose P and S a share is `picked`.

    Hypocentres are wrong by up to `mislocation` on each axis. `noise`, `delay` and `shift` are the
    standard deviations of the picks, the stations' delays and the origin times. The first `shots`
    sources are near the ground, at known places and times.
    """
    rng = np.random.default_rng(seed)
    receivers = width * rng.uniform((-0.5, -0.5, -0.02), (0.5, 0.5, 0), (stations, 3))
    true = width * rng.uniform((-0.3, -0.3, 0.06), (0.3, 0.3, 0.3), (events, 3))
    true[:shots, 2] = 0.001 * width
    is_shot = np.arange(events) < shots
    listed = true + rng.uniform(-mislocation, mislocation, true.shape) * ~is_shot[:, None]
    shifts = rng.normal(0, shift, events) * ~is_shot
    delays = {phase: rng.normal(0, delay, stations) for phase in "PS"}
    delays = {phase: values - values.mean() for phase, values in delays.items()}

    source, receiver, is_s = np.nonzero(rng.random((events, stations, 2)) < picked)
    times = gradient_times(true[source], receivers[receiver], speed, slope)
    times = np.where(is_s, ratio * times + delays["S"][receiver], times + delays["P"][receiver])
    times += shifts[source] + rng.normal(0, noise, len(times))
    survey = rb.Survey(
        listed,
        receivers,
        np.column_stack([source, receiver]),
        source_names=[str(1001 + n) for n in range(events)],
        receiver_names=[f"S{n:03}" for n in range(stations)],
        frame=Frame.around(*centre),
        origin_times=FIRST_DAY + np.cumsum(rng.integers(6000, 60000, events) * 10),
        magnitudes=np.round(0.5 + rng.exponential(0.45, events), 1),
        shots=is_shot,
    )
    picks = rb.Picks(survey, times, phases=np.where(is_s, "S", "P"))
    return MadeUp(picks, true, shifts, delays, speed, slope, ratio)


def places(survey, points):
    """Return rows of latitude, longitude and depth in metres."""
    return np.column_stack([*survey.frame.to_geographic(*points[:, :2].T), points[:, 2]])


def write_hypodd(folder, picks):
    """Write phase.dat and station.dat as HypoDD reads them, and return their paths."""
    survey = picks.survey
    phase, station = folder / "phase.dat", folder / "station.dat"
    sites = zip(survey.receiver_names, places(survey, survey.receivers), strict=True)
    station.write_text("".join(f"{n} {a:.6f} {b:.6f} {-z:.0f}\n" for n, (a, b, z) in sites))
    starts = np.searchsorted(survey.pairs[:, 0], np.arange(len(survey.sources) + 1))
    with phase.open("w") as file:
        for event, (latitude, longitude, depth) in enumerate(places(survey, survey.sources)):
            when = survey.origin_times[event].astype("datetime64[us]").item()
            file.write(
                f"# {when:%Y %m %d %H %M %S.%f} {latitude:.6f} {longitude:.6f} {depth / 1e3:.4f} "
                f"{survey.magnitudes[event]} 0.0 0.0 0.0 {survey.source_names[event]}\n"
            )
            for row in range(starts[event], starts[event + 1]):
                name = survey.receiver_names[survey.pairs[row, 1]]
                file.write(f"{name} {picks.times[row]:.4f} 1.0 {picks.phases[row]}\n")
    return phase, station
