"""What an inversion returns, and its file format."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rbseis._data import Frame, Model, Survey
from rbseis._data.checks import Floats, Mask
from rbseis._data.survey import PER_SOURCE
from rbseis._inversion.archive import DamagedFileError, PathLike, read_archive, write_archive

_VERSION = 2


@dataclass(frozen=True)
class Iteration:
    """The state of an inversion after one iteration.

    Attributes
    ----------
    number : int
        0 for the starting model. It runs on through the stages.
    stage : int
        The index of the stage.
    misfit : float
        J, without the regularisation. With batches of stations it is the batch's estimate, except
        at the start and the end of a stage.
    rms : float
        The root-mean-square residual, in the unit of the times or the traces.
    pairs : int
        How many pairs were measured.
    solves : int
        Forward and adjoint solves of single sources, since the run began.
    left_out_rms : float or None
        The root-mean-square residual of the pairs left out of the fit, if there are any.
    rate, noise : float or None
        The share of the packets in the latest gradient, and its estimated relative error.

    Examples
    --------
    >>> import rbseis as rb
    >>> rb.Iteration(number=3, stage=0, misfit=0.5, rms=1e-3, pairs=90, solves=40).rate is None
    True
    """

    number: int
    stage: int
    misfit: float
    rms: float
    pairs: int
    solves: int
    left_out_rms: float | None = None
    rate: float | None = None
    noise: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `invert`.

    Attributes
    ----------
    model, start : Model
        The recovered and the starting model.
    survey : Survey
        With the sources where relocation has put them.
    residuals : ndarray, shape (pairs,) or (pairs, samples)
        Observed minus predicted in `model`, after origin shifts and delays; NaN where a pair was
        not measured. Wild picks and pairs of weight 0 have residuals too.
    left_out : ndarray of bool, shape (pairs,)
        The pairs that were kept out of the fit, to decide when to stop.
    history : list of Iteration
        The start, then each iteration up to `model`.
    stop : str
        Why the run ended: "iterations", "target", "noise", "validation", "converged", "stalled",
        "bounds", "callback" or "interrupted".
    reason : str
        The same, as a sentence.
    settings : dict
        What was asked for and what was chosen. ``settings["stages"]`` holds each stage's problem,
        smoothing, first and last misfit, and reason for stopping.
    origin_shifts : ndarray, shape (sources,), or None
        With `relocate`, how much later each event was than its stated origin time. With only
        `delays`, the static of each source.
    delays : dict of str to ndarray, shape (receivers,)
        With `delays`, how late "P" and, if there are S picks, "S" come at each receiver.
    location_errors : ndarray, shape (sources, d + 1), or None
        With `relocate`, the standard errors of each event's coordinates and origin time, for a
        model that is taken to be right. NaN for a source that was not located.
    layered : Model or None
        With `relocate`, the best 1D model, from which the inversion went on.
    error_estimates : dict
        For the "start" and the "result", where packets were the solver: the estimated RMS "error"
        of the predicted data and the RMS "residual", both in the unit of `residuals`; the traces'
        RMS "relative" error; and on how many "pairs" these were found.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> start = rb.Model(np.full((11, 11), 2000.0), spacing=100.0)
    >>> survey = rb.Survey([(0, 300), (0, 700)], [(1000, 300), (1000, 700)])
    >>> problem = rb.Problem(rb.Picks(survey, survey.offsets / 1900), solver=rb.Eikonal())
    >>> result = rb.invert(problem, start, iterations=2)
    >>> result.stop, len(result.misfits)
    ('iterations', 3)
    """

    model: Model
    start: Model
    survey: Survey
    residuals: Floats
    left_out: Mask
    history: list[Iteration]
    stop: str
    reason: str
    settings: dict[str, Any]
    origin_shifts: Floats | None = None
    delays: dict[str, Floats] = field(default_factory=dict)
    location_errors: Floats | None = None
    layered: Model | None = None
    error_estimates: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def misfits(self) -> Floats:
        """The start's misfit, then one per iteration, each as its own stage measures it."""
        return np.array([iteration.misfit for iteration in self.history])

    @property
    def iterations(self) -> int:
        """The number of iterations that led to `model`."""
        return len(self.history) - 1

    def save(self, path: PathLike) -> None:
        """Write everything to one ``.npz`` file, which `read_result` loads."""
        model, survey = self.model, self.survey
        header = {
            "boundaries": {
                "interfaces": model.interfaces,
                "top": model.top,
                "bottom": model.bottom,
            },
            "frames": [frame and frame.crs for frame in (model.frame, survey.frame)],
            "names": [survey.source_names, survey.receiver_names],
            "history": [asdict(iteration) for iteration in self.history],
            "stop": self.stop,
            "reason": self.reason,
            "settings": self.settings,
            "error_estimates": self.error_estimates,
        }
        arrays = {
            **model.fields,
            **_prefixed("start", self.start),
            **_prefixed("layered", self.layered),
            **{name: getattr(survey, name) for name in PER_SOURCE},
            **{f"delays_{phase}": delays for phase, delays in self.delays.items()},
            "surface": model.surface,
            "origin_shifts": self.origin_shifts,
            "location_errors": self.location_errors,
            "spacing": model.spacing,
            "origin": model.origin,
            "sources": survey.sources,
            "receivers": survey.receivers,
            "pairs": survey.pairs,
            "residuals": self.residuals,
            "left_out": self.left_out,
        }
        present = {name: array for name, array in arrays.items() if array is not None}
        write_archive(path, "result", _VERSION, header, present)

    def __repr__(self) -> str:
        first, last = self.misfits[[0, -1]]
        return (
            f"<Result: misfit {first:.4g} to {last:.4g} in {self.iterations} iterations; "
            f"{self.reason}>"
        )


def read_result(path: PathLike) -> Result:
    """Load a result that `Result.save` wrote, in any version.

    Examples
    --------
    >>> import numpy as np, rbseis as rb
    >>> picks = rb.Picks(rb.Survey([(0, 500)], [(1000, 500)]), [0.52])
    >>> start = rb.Model(np.full((11, 11), 2000.0), spacing=100.0)
    >>> rb.invert(rb.Problem(picks, solver=rb.Eikonal()), start, iterations=1).save("result.npz")
    >>> rb.read_result("result.npz").iterations
    1
    """
    try:
        header, arrays = read_archive(path, "result", _VERSION)
    except DamagedFileError as error:
        cure = "Copy the result again, or if this is a model of your own, save it as .npy or NetCDF"
        raise DamagedFileError(f"{error}. {cure}") from None
    try:
        # Version 1 is version 2 without any of the entries that are optional here.
        frames = [crs and Frame(crs) for crs in header.get("frames", [None, None])]
        grid = {name: arrays[name] for name in ("spacing", "origin")} | header["boundaries"]
        grid |= {"surface": arrays.get("surface"), "frame": frames[0]}

        def model(velocity: str, prefix: str) -> Model:
            others: dict[str, Any] = {name: arrays.get(prefix + name) for name in ("vs", "density")}
            return Model(arrays[velocity], **others, **grid)

        source_names, receiver_names = header.get("names", [None, None])
        return Result(
            model=model("velocity", ""),
            start=model("start", "start_"),
            survey=Survey(
                *(arrays[name] for name in ("sources", "receivers", "pairs")),
                source_names=source_names,
                receiver_names=receiver_names,
                frame=frames[1],
                **{name: arrays[name] for name in PER_SOURCE if name in arrays},
            ),
            residuals=arrays["residuals"],
            left_out=arrays["left_out"],
            history=[Iteration(**iteration) for iteration in header["history"]],
            stop=header["stop"],
            reason=header["reason"],
            settings=header["settings"],
            error_estimates=header.get("error_estimates", {}),
            origin_shifts=arrays.get("origin_shifts"),
            delays={p: arrays[f"delays_{p}"] for p in "PS" if f"delays_{p}" in arrays},
            location_errors=arrays.get("location_errors"),
            layered=model("layered", "layered_") if "layered" in arrays else None,
        )
    except (KeyError, TypeError) as error:
        raise DamagedFileError(f"{path} is not a whole rbseis result ({error!r})") from None


def _prefixed(prefix: str, model: Model | None) -> dict[str, Floats]:
    """Return a model's fields under the names that they are stored by."""
    fields = {} if model is None else model.fields
    return {f"{prefix}_{name}".removesuffix("_velocity"): each for name, each in fields.items()}
