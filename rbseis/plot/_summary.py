"""One page that shows a whole result."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rbseis._data import Model, Picks, Seismograms
from rbseis._data.checks import instance_of
from rbseis._inversion.result import Result
from rbseis.plot._canvas import SI, Figure, Units, figure_of, new_panels, plain_text
from rbseis.plot._fit import misfits, residuals
from rbseis.plot._grids import field_names, field_values, model
from rbseis.plot._sections import Section, figure_size


def summary(
    result: Result,
    *,
    observed: Picks | Seismograms | None = None,
    coverage: ArrayLike | None = None,
    true: Model | None = None,
    map_view: bool = False,
    title: str | None = None,
    units: Units = SI,
) -> Figure:
    """Draw a result's model, its change from the start, the misfit curve and the residuals.

    Each field gets a row. Air is left blank, and a 3D model is cut at the middle of y.

    Parameters
    ----------
    result : Result
    observed : Picks or Seismograms, optional
        Lets residual traces be shown relative to the observed ones.
    coverage : array_like with the model's shape, optional
        Fades what the data do not constrain.
    true : Model, optional
        The answer of a synthetic test. It is shown beside the recovered model on the same colour
        scale, in place of the change.
    map_view, title, units
        As for `model`.

    Examples
    --------
    >>> import rbseis as rb
    >>> survey = rb.Survey([(0, 0), (0, 20)], [(30, 0), (30, 10), (30, 20)])
    >>> picks = rb.Picks(survey, survey.offsets / 2000, errors=1e-4)
    >>> figure = rb.plot.summary(rb.invert(rb.Problem(picks), rb.starting_model(picks)))
    """
    instance_of("result", result, Result)
    width, height = figure_size([Section(result.model, 1 if result.model.ndim == 3 else None)])
    names = field_names(result.model, result.start, true)
    size = 2 * min(max(width, 5.0), 7.5), len(names) * height + 3.4
    panels = new_panels(size, len(names) + 1, 2, [*[height] * len(names), 3.0])
    figure = figure_of(panels[0])
    for name, left, right in zip(names, panels[::2], panels[1::2], strict=False):
        draw = partial(model, field=name, survey=result.survey, map_view=map_view, units=units)
        recovered = partial(draw, result.model, coverage=coverage)
        if true is None:
            recovered(title="Recovered model", ax=left)
            recovered(title="Change from the start", reference=result.start, ax=right)
        else:
            values = field_values(true, name)
            limits = (float(np.nanmin(values)), float(np.nanmax(values)))
            varies = limits[1] - limits[0] > 1e-9 * limits[1]
            draw(true, title="True model", limits=limits if varies else None, ax=left)
            recovered(title="Recovered model", limits=limits if varies else None, ax=right)
        # A panel of fixed shape would float in its cell, and the layout would clip its labels.
        left.set_anchor("W")
        right.set_anchor("E")
    misfits(result, title=f"Misfit in {result.iterations} iterations", ax=panels[-2])
    pairs = observed or result.survey
    residuals(pairs, result.residuals, left_out=result.left_out, units=units, ax=panels[-1])
    if title:
        figure.suptitle(plain_text(title))
    return figure
