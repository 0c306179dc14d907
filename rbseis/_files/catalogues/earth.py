"""Distances on the round Earth, and what a flat model loses by ignoring its shape."""

import numpy as np

from rbseis._data import Picks
from rbseis._data.checks import Floats

RADIUS = 6371e3  # m


def cartesian(places: Floats) -> Floats:
    """Return rows of latitude, longitude and depth as points in space, on a sphere, in metres."""
    latitude, longitude = np.radians(places[:, 0]), np.radians(places[:, 1])
    ring = np.cos(latitude)
    direction = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
    return (RADIUS - places[:, 2:]) * np.column_stack(direction)


def distances(first: Floats, second: Floats) -> Floats:
    """Return the straight distances between rows of latitude, longitude and depth."""
    return np.linalg.norm(cartesian(first) - cartesian(second), axis=1)


def flat_earth_errors(picks: Picks) -> Floats:
    """Return an estimate of how much each travel time is too long in a flat model, in seconds.

    At depth z, a flat model's horizontal distances are too long by the fraction z/R. A ray's mean
    depth is taken as half its source's, plus a twentieth of its length for its dive. The map
    projection adds up to (r/R)²/6 at a distance r from the middle of the network.
    """
    survey = picks.survey
    source, receiver = survey.pairs.T
    depth = np.abs(survey.sources[source, -1]) / 2 + survey.offsets / 20
    middle = survey.receivers[:, :2].mean(axis=0)
    ends = (survey.sources, source), (survey.receivers, receiver)
    reach = [np.hypot(*(points[:, :2] - middle).T)[rows] for points, rows in ends]
    return np.abs(picks.times) * (depth / RADIUS + (np.minimum(*reach) / RADIUS) ** 2 / 6)
