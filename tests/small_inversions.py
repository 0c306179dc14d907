"""Small experiments with straight rays, whose gradient is exact and costs milliseconds."""

import numpy as np
from straight_rays import StraightRays, box

import rbseis as rb


def crosswell(stations=8, anomaly=0.04, length=1.0, time=1.0):
    """Return a true model, its background and a survey, in units of `length` m and `time` s."""
    true, start = (
        rb.Model(box(size).velocity * time / length, 50 / length) for size in (anomaly, 0)
    )
    line, edge = np.linspace(103.0, 891.0, stations // 2), np.full(stations // 2, 47.3)
    sources = np.vstack([np.c_[edge, line], np.c_[line + 5.1, edge]])
    survey = rb.Survey(sources / length, (998.7 - sources) / length)
    return true, start, survey.select(survey.offsets > 400 / length)


def pick_problem(true, survey, noise=0.0, errors=None, solver=None, **settings):
    solver = solver or StraightRays()
    rough = rb.Picks(survey, survey.offsets / true.velocity.mean())
    times = rb.Problem(rough, solver=StraightRays()).predict(true).times
    times += np.random.default_rng(1).normal(0, noise, len(times))
    return rb.Problem(rb.Picks(survey, times, errors), solver=solver, **settings)


def model_error(model, true, start):
    change = np.linalg.norm(start.velocity - true.velocity)
    return np.linalg.norm(model.velocity - true.velocity) / change


def refraction_line(slope=0.0):
    """Return exact picks of 5 shots at 24 geophones, over 5 m of 500 m/s on 2000 m/s."""
    along, angle = 3.0 * np.arange(24), np.arctan(slope)
    stations = np.column_stack([along * np.cos(angle), -along * np.sin(angle)])
    survey = rb.Survey(stations[[0, 6, 12, 17, 23]], stations)
    survey = survey.select(survey.offsets > 0)
    intercept = 2 * 5 * np.sqrt(500.0**-2 - 2000.0**-2)
    return rb.Picks(survey, np.minimum(survey.offsets / 500, survey.offsets / 2000 + intercept))
