"""Choosing the solver that suits the data and the model."""

import numpy as np

from rbseis._data import Model, Picks, Seismograms, Survey
from rbseis._data.ground import ground, has_side_on_ground, sides_in_use
from rbseis._data.records import is_catalogue
from rbseis._problem.dataset import Dataset
from rbseis._solvers import FGA, Eikonal, SpectralElement
from rbseis._solvers.protocol import Solver, TimeSolver

# From this ratio of the highest to the lowest velocity on, the first arrivals between stations on
# the ground are mostly head waves, and rays leave shadow zones. Between boreholes it takes more.
_REFRACTING, _REFRACTING_BURIED = 1.5, 2.5
# Picks of ten periods have packets about a ninth of their offset wide. With more picks than this
# for each square or cube of that size, the data hold finer detail than such packets see.
_WIDTHS_PER_OFFSET, _DENSE = 9.0, 20.0
# At a contrast of 1.5, a head wave overtakes the direct wave at 4.5 times the refractor's depth.
# So stations whose depths span less than this share of their median offset are as if on one level.
_THIN_LAYER = 0.25


def for_data(data: Dataset, model: Model | None) -> tuple[Solver | TimeSolver, str]:
    """Return the solver that was asked for or that suits a problem's data, and the reason."""
    if data.solver is not None:
        return data.solver, data.reason
    if data.first_arrivals:
        return for_first_arrivals(data.observed, model, data.has_wavelet)
    # Later acoustic arrivals are reflections, which packets time in any model.
    return for_waves(data.survey, None if data.options.timed and not data.survey.elastic else model)


def for_waves(survey: Survey, model: Model | None) -> tuple[Solver, str]:
    """Return the solver for whole waveforms or later arrivals, and the reason for it."""
    if model is None:
        return FGA(), "packets are the fastest"
    if model.density is not None and np.ptp(model.density) > 0 and not survey.elastic:
        return SpectralElement(), "the density varies"
    layered = model.interfaces or (model.top, model.bottom) != ("open", "open")
    if not layered and _contrast(model) > _REFRACTING:
        if ground(survey) is not None:
            return SpectralElement(), "stations on the ground record refracted and scattered waves"
        if _in_thin_layer(survey):
            return SpectralElement(), "the long offsets record refracted and scattered waves"
    return FGA(), "packets are the fastest, and suit this survey and model"


def for_first_arrivals(
    observed: Seismograms | Picks, model: Model | None, has_wavelet: bool
) -> tuple[Solver | TimeSolver, str]:
    """Return the solver for the times of first arrivals, and the reason for it."""
    survey, picks = observed.survey, observed if isinstance(observed, Picks) else None
    if survey.elastic and picks is None:
        return for_waves(survey, model)
    if picks is not None and is_catalogue(picks):
        return Eikonal(), "the picks are of P and S phases, as from earthquakes"
    if model is not None and model.surface is not None:
        return Eikonal(), "the waves must stay under the ground, where head waves come first"
    # A wavelet asks for finite-frequency times, so it takes a hard model to overrule it.
    contrast = 1.0 if model is None else _contrast(model)
    if (contrast > _REFRACTING or not has_wavelet) and ground(survey) is not None:
        return Eikonal(), "the stations lie on the ground, where head waves come first"
    if contrast > _REFRACTING and _in_thin_layer(survey):
        return Eikonal(), "at these long offsets, diving waves and head waves come first"
    if picks is not None and not has_wavelet:
        if contrast > (_REFRACTING if has_side_on_ground(survey) else _REFRACTING_BURIED):
            return Eikonal(), "the model's contrasts make head waves and shadow zones"
        if _picks_per_packet(survey) > _DENSE:
            return Eikonal(), "the picks are dense enough to resolve more than packets do"
    return FGA(), "packets suit waves that are transmitted through a smooth model"


def _contrast(model: Model) -> float:
    rock = model.velocity[~model.air]
    return float(rock.max() / rock.min())


def _in_thin_layer(survey: Survey) -> bool:
    """Return whether the waves run mostly sideways, as from air guns to the sea bed."""
    depths = np.vstack(sides_in_use(survey))[:, -1]
    return bool(np.ptp(depths) < _THIN_LAYER * np.median(survey.offsets))


def _picks_per_packet(survey: Survey) -> float:
    width = float(np.median(survey.offsets)) / _WIDTHS_PER_OFFSET
    extent = np.ptp(np.vstack([survey.sources, survey.receivers]), axis=0)
    return len(survey.pairs) / float(np.prod(np.maximum(extent / width, 1.0))) if width else 0.0
