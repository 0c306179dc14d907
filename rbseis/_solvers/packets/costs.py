"""Estimates, made before any work, of the memory and the number of packets that a job needs."""

import numpy as np

from rbseis._data import Model, Survey
from rbseis._data.checks import Floats, Indices
from rbseis._solvers import machine
from rbseis._solvers.packets import fans
from rbseis._solvers.packets.filters import Tones
from rbseis._solvers.packets.layout import BEAM, Layout, rung
from rbseis._solvers.packets.medium import Medium, sensitivity_box

_RECORD_BYTES = 64

# The fans of a group of stations take about this many bytes.
_GROUP_BYTES = 2e8

# For sums in time, a block of partners has this many fans: enough to share most of the work, and
# few enough that memory does not grow with the survey. It has more or fewer to stay between the two
# sizes, in bytes.
_FANS = 56
_FAN_BYTES = (2e8, 1e9)

# Rays are in single precision, and over this many wavelengths rounding shifts a phase by 0.02.
_MOST_WAVELENGTHS = 3000

# Packets per unit volume of the lit region that leave about 7% noise in a smoothed kernel.
_PACKET_DENSITY = {2: 1400.0, 3: 130.0}

# The same in frequency: the length of the partners' rays per unit volume, and the fewest from each.
_RAY_DENSITY = {2: 60.0, 3: 20.0}
_FEWEST_RAYS = 4.0
# The fans of a large survey are not held, so topping a batch up means tracing them again. This many
# rays from each partner cost half as much as that, and seldom need it.
_FEWEST_RAYS_UNHELD = {2: 4.0, 3: 11.0}

# Seconds for one step of a ray, for finding whether a ray passes a partner, and for a seismogram.
_STEP_SECONDS, _PASS_SECONDS, _TRACE_SECONDS = 1.3e-7, 3e-8, {2: 3e-5, 3: 8e-5}


def require_memory(layout: Layout, model: Model, survey: Survey, samples: int) -> None:
    """Refuse a job if even one source and one receiver at a time would not fit."""
    low, high = sensitivity_box(model, survey, layout.width)
    nodes = np.prod((high - low) / (layout.cell * layout.width) + 4)
    spread = fans.uniform_spread(layout, survey.offsets.max() / layout.width)
    rays = float(fans.ray_count(model.ndim, np.minimum(spread, 1e8)))
    steps = min(layout.ray_steps, np.linalg.norm(high - low) / layout.width / layout.ray_step)
    size = rays * len(fans.offsets(layout.kind, model.ndim)[0]) * steps * _RECORD_BYTES
    size += nodes * (40 * machine.threads() + 48) + 16 * len(survey.pairs) * samples
    wavelengths = np.linalg.norm(high - low) / layout.width * layout.omega / (2 * np.pi)
    job = f"a model {wavelengths:.0f} wavelengths across, with {samples} samples per trace,"
    cure = "Check the frequency and the units, or use a lower frequency or a smaller model."
    machine.require_memory(size, job, cure)
    longest = survey.offsets.max() / layout.width * layout.omega / (2 * np.pi)
    if longest > _MOST_WAVELENGTHS:
        raise machine.TooLargeError(
            f"{job} would need {size / 1e9:.3g} GB of memory or more, and has paths of "
            f"{longest:.0f} wavelengths: rays keep their phase for {_MOST_WAVELENGTHS}. {cure}"
        )


def fan_bytes(layout: Layout, ndim: int, pilot_bytes: float, rays: Indices) -> float:
    """Return the mean size of fans of these `rays`, given the bytes per ray of a pilot fan."""
    per_ray = pilot_bytes * len(fans.offsets(layout.kind, ndim)[0])
    # A beam's records are twice the size, and it counts as near from farther off.
    per_ray *= 3 if layout.kind == BEAM else 1
    machine.require_memory(
        2 * rays.max() * per_ray,
        "the rays of one source and one receiver",
        "Use a lower frequency, a shorter record or fewer interfaces.",
    )
    return float(rays.mean() * per_ray + 1)


def stations_at_once(size: float) -> int:
    """Return how many stations to solve together, if the fans of each take `size` bytes."""
    return max(1, int(rung(_GROUP_BYTES / size, 2)))


def partners_at_once(size: float) -> int:
    """Return how many partners' fans of this `size` to hold together."""
    fewest, most = rung(np.array(_FAN_BYTES) / size, 2)
    return max(1, int(np.clip(_FANS, fewest, most)))


def strong_tones(tones: Tones) -> int:
    """Return how many packets the wavelet puts on each ray, in time."""
    importance = np.abs(tones.forward) * tones.spectrum
    return int(np.sum(importance > 1e-3 * importance.max()))


def cone(layout: Layout, ndim: int, offsets: Floats) -> Floats:
    """Return the share of a fan's directions that count as near a partner at each offset."""
    angle = np.arcsin(
        np.minimum(1, layout.kind.reach / _lengths(layout, offsets) + 3 / layout.omega)
    )
    return angle / np.pi if ndim == 2 else np.sin(angle / 2) ** 2


def packets_in_time(
    layout: Layout, ndim: int, tones: Tones, offsets: Floats, rays: Indices
) -> float:
    """Return about how many adjoint packets there are over all the time steps.

    `rays` is the size of the fan of each pair's partner.
    """
    carriers = rays * cone(layout, ndim, offsets) * len(fans.offsets(layout.kind, ndim)[0])
    return strong_tones(tones) * float(carriers @ _lengths(layout, offsets)) / layout.time_step


def pilot_packets(layout: Layout, medium: Medium, offsets: Floats) -> float:
    """Return how many packets in time should leave about 7% noise."""
    return _PACKET_DENSITY[len(medium.size)] * _lit_volume(layout, medium, offsets)


def solve_seconds(layout: Layout, medium: Medium, rays: Indices, partners: Indices) -> float:
    """Return about how long one thread takes for fans of these `rays` and numbers of `partners`."""
    ndim = len(medium.size)
    crossing = np.linalg.norm(medium.size) / (layout.width * layout.ray_step)
    tracing = min(layout.ray_steps, crossing) * _STEP_SECONDS + partners * _PASS_SECONDS
    seconds = (rays * (partners > 0)) @ tracing + partners.sum() * _TRACE_SECONDS[ndim]
    # Each face about doubles the pieces of each kind of wave.
    pieces = len(medium.fields) * (1 + len(medium.fields) * np.isfinite(medium.faces).sum())
    return float(seconds * pieces * len(fans.offsets(layout.kind, ndim)[0]))


def pilot_rays(layout: Layout, medium: Medium, offsets: Floats, held: bool) -> float:
    """Return how many rays from each partner should leave about 7% noise, in frequency.

    `held` says whether all the survey's fans stay in memory between draws.
    """
    ndim = len(medium.size)
    each = (
        _RAY_DENSITY[ndim] * _lit_volume(layout, medium, offsets) / _lengths(layout, offsets).sum()
    )
    return float(rung(max(each, _FEWEST_RAYS if held else _FEWEST_RAYS_UNHELD[ndim]), 4))


def _lengths(layout: Layout, offsets: Floats) -> Floats:
    """Return the lengths of paths in widths. Rays part so slowly at first that none is short."""
    return np.maximum(offsets / layout.width, layout.omega)


def _lit_volume(layout: Layout, medium: Medium, offsets: Floats) -> float:
    """Return the volume that the kernels cover, in cubic or square widths."""
    tubes = _lengths(layout, offsets).sum() * 4 ** (len(medium.size) - 1)
    return float(min(np.prod(medium.size / layout.width + 2), tubes))
