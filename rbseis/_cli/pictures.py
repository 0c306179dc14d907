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
from rbseis.plot._canvas import Axes, Figure, new_panels
from rbseis.plot._fit import trace_rms

OF_A_RESULT = (
    "summary.png",
    "model.png",
    "coverage.png",
    "residuals.png",
    "traveltimes.png",
    "rays.png",
    "gathers.png",
)
_MOST_TRACES = 40  # of a gather with synthetic traces; more would hide the fit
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
    paths = []
    for source in _spread(np.unique(records.survey.pairs[:, 0]), most):
        paths.append(folder / f"{prefix}{source + 1:03d}.png")
        output.save_picture(_picked_gather(records, source, picks, wavelet), paths[-1])
    return paths


def draw_picked_shots(
    folder: Path, records: rb.Seismograms, picks: rb.Picks, wavelet: rb.Wavelet | None
) -> None:
    """Draw a few gathers with their automatic picks, on one page."""
    for source, ax in _page_of_shots(records.survey):
        figure = _picked_gather(records, source, picks, wavelet, ax)
    output.save_picture(figure, folder / "gathers.png")


def _draw_fitted_shots(folder: Path, observed: rb.Seismograms, residuals: Floats) -> None:
    """Draw a few gathers with the synthetic traces over them, on one page."""
    measured = np.isfinite(trace_rms(residuals))
    for source, ax in _page_of_shots(observed.survey.select(measured)):
        rows = np.flatnonzero(measured & (observed.survey.pairs[:, 0] == source))
        rows = _spread(rows, _MOST_TRACES)
        shown = observed.select(rows)
        synthetic = rb.Seismograms(shown.survey, shown.traces - residuals[rows], shown.dt, shown.t0)
        figure = rb.plot.gather(
            shown, source, synthetic=synthetic, title=_shot(shown.survey, source), ax=ax
        )
    output.save_picture(figure, folder / "gathers.png")


def _page_of_shots(survey: rb.Survey) -> Iterator[tuple[int, Axes]]:
    """Return a few sources, spread through the survey, each with a panel of one new figure."""
    output.prepare_pictures()
    sources = _spread(np.unique(survey.pairs[:, 0]), 4)
    rows, columns = (2, 2) if len(sources) == 4 else (1, len(sources))
    return zip(sources, new_panels((6.5 * columns, 4.6 * rows), rows, columns), strict=True)


def _shot(survey: rb.Survey, source: int) -> str:
    return f"shot {survey.source_names[source] if survey.source_names else source + 1}"


def _picked_gather(
    records: rb.Seismograms,
    source: int,
    picks: rb.Picks,
    wavelet: rb.Wavelet | None,
    ax: Axes | None = None,
) -> Figure:
    delay = 0.0 if wavelet is None else wavelet.support(0.1)[0]
    own = picks.survey.pairs[:, 0] == source
    # The window ends soon after the last pick, so that the onsets fill the picture.
    last = delay + (picks.times[own] if own.any() else picks.times).max()
    margin = max(0.4 * (last - min(delay, 0.0)), 40 * records.dt)
    window = max(min(delay, 0.0) - margin / 4, records.t0), min(last + margin, records.times[-1])
    share = f"{own.sum()} of {np.sum(records.survey.pairs[:, 0] == source)}"
    return rb.plot.gather(
        records,
        source,
        picks=picks.select(own) if own.any() else None,
        scale="picks" if own.any() else "trace",
        delay=delay,
        window=window,
        title=f"{_shot(records.survey, source)}: {share} automatic picks",
        ax=ax,
    )


def draw_result(
    folder: Path, result: rb.Result, problem: rb.Problem, coverage: Floats | None, map_view: bool
) -> None:
    """Draw the model and the fit, with the travel-time curves and the rays if there are any."""
    output.prepare_pictures()
    observed = problem.observed
    view: dict[str, Any] = {"survey": result.survey, "map_view": map_view}
    if coverage is not None and result.model.ndim == 3:
        view["slices"] = _through_the_middle(coverage, result.model)
    summary, model, covered, residuals, curves, rays, _ = (folder / name for name in OF_A_RESULT)
    figure = rb.plot.summary(result, observed=observed, coverage=coverage, map_view=map_view)
    output.save_picture(figure, summary)
    output.save_picture(rb.plot.model(result.model, coverage=coverage, **view), model)
    figure = rb.plot.residuals(observed, result.residuals, left_out=result.left_out)
    output.save_picture(figure, residuals)
    if coverage is not None:
        figure = rb.plot.field(coverage, result.model, label="coverage (1 is typical)", **view)
        output.save_picture(figure, covered)
    if not isinstance(observed, rb.Picks):
        if result.residuals.shape == observed.traces.shape:  # and not the times of several arrivals
            _draw_fitted_shots(folder, observed, result.residuals)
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
        figure = rb.plot.model(
            result.model, field="velocity", rays=paths, title=title, coverage=coverage, **view
        )
        output.save_picture(figure, rays)


def _through_the_middle(coverage: Floats, grid: rb.Model) -> dict[str, float]:
    """Return the slices that halve the coverage, as a grid's own middle may lie under the rays."""
    halving = {}
    for name in "yxz":
        axis = "xyz".index(name)
        sums = np.cumsum(coverage.sum(axis=tuple({0, 1, 2} - {axis})))
        halving[name] = float(grid.axes[axis][np.searchsorted(sums, sums[-1] / 2)])
    return halving


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` of `items`, evenly spread through them."""
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]
