"""The pictures that the commands write."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import rbseis as rb
from rbseis._cli import output
from rbseis._data.checks import Floats

OF_A_RESULT = (
    "summary.png",
    "model.png",
    "coverage.png",
    "residuals.png",
    "traveltimes.png",
    "rays.png",
)
_MOST_RAYS = 1500  # more would cover the model


@contextmanager
def optional() -> Iterator[None]:
    """Let a command succeed without its pictures if Matplotlib is absent."""
    try:
        yield
    except ImportError as error:
        warnings.warn(f"no pictures were drawn: {error}", rb.RbseisWarning, stacklevel=1)


def numbered(folder: Path, prefix: str) -> list[Path]:
    """Return the pictures of gathers that `folder` holds."""
    name = re.compile(rf"{re.escape(prefix)}\d{{3,}}\.png")
    return sorted(path for path in folder.glob("*.png") if name.fullmatch(path.name))


def draw_gathers(
    folder: Path,
    prefix: str,
    records: rb.Seismograms,
    picks: rb.Picks,
    wavelet: rb.Wavelet | None,
    most: int,
) -> list[Path]:
    """Draw up to `most` gathers with their automatic picks, and return the files."""
    if most:
        output.prepare_pictures()
    survey, paths = records.survey, []
    delay = 0.0 if wavelet is None else wavelet.support(0.1)[0]
    for source in _spread(np.unique(survey.pairs[:, 0]), most):
        own = picks.survey.pairs[:, 0] == source
        # The window ends soon after the last pick, so that the onsets fill the picture.
        last = delay + (picks.times[own] if own.any() else picks.times).max()
        margin = max(0.4 * (last - min(delay, 0.0)), 40 * records.dt)
        window = (
            max(min(delay, 0.0) - margin / 4, records.t0),
            min(last + margin, records.times[-1]),
        )
        name = survey.source_names[source] if survey.source_names else source + 1
        share = f"{own.sum()} of {np.sum(survey.pairs[:, 0] == source)}"
        figure = rb.plot.gather(
            records,
            source,
            picks=picks.select(own) if own.any() else None,
            scale="picks" if own.any() else "trace",
            delay=delay,
            window=window,
            title=f"shot {name}: {share} automatic picks",
        )
        paths.append(folder / f"{prefix}{source + 1:03d}.png")
        output.save_picture(figure, paths[-1])
    return paths


def draw_result(
    folder: Path, result: rb.Result, problem: rb.Problem, coverage: Floats | None, map_view: bool
) -> None:
    """Draw the model and the fit, with the travel-time curves and the rays if there are any."""
    output.prepare_pictures()
    observed = problem.observed
    view: dict[str, Any] = {"survey": result.survey, "map_view": map_view}
    summary, model, covered, residuals, curves, rays = (folder / name for name in OF_A_RESULT)
    figure = rb.plot.summary(result, observed=observed, coverage=coverage, map_view=map_view)
    output.save_picture(figure, summary)
    output.save_picture(rb.plot.model(result.model, coverage=coverage, **view), model)
    figure = rb.plot.residuals(observed, result.residuals, left_out=result.left_out)
    output.save_picture(figure, residuals)
    if coverage is not None:
        figure = rb.plot.field(coverage, result.model, label="coverage (1 is typical)", **view)
        output.save_picture(figure, covered)
    if not isinstance(observed, rb.Picks):
        return
    sound = np.isfinite(result.residuals) & ~problem.screening.wild
    predicted = (observed.times - result.residuals)[sound]
    figure = rb.plot.traveltimes(observed.select(sound), predicted, map_view=map_view)
    output.save_picture(figure, curves)
    if coverage is not None and not problem.solver_for(result.model)[0].abilities.traces:
        if observed.phases is not None and "P" in observed.phases[sound]:
            sound &= observed.phases == "P"
        survey = result.survey.select(_spread(np.flatnonzero(sound), _MOST_RAYS))
        paths = rb.Eikonal().plan(result.model, survey).solve(result.model, survey).rays()
        title = "Rays" + f" of {len(paths)} of the {sound.sum()} picks" * (
            len(paths) < int(sound.sum())
        )
        figure = rb.plot.model(result.model, field="velocity", rays=paths, title=title, **view)
        output.save_picture(figure, rays)


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` of `items`, evenly spread through them."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
