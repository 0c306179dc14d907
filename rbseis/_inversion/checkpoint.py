"""Checkpoints: a numbered record of every evaluation, and the result after the latest iterations.

SciPy's L-BFGS cannot be given back its memory. But a run is a function of its evaluations, so the
optimiser is started again, and is answered from the records for as long as they last. That gives
the very model of an unbroken run.

If defaults or numerics have changed, the optimiser asks for other models than those recorded. The
run then begins anew from its last finished iteration, with its history, and adds records after
the old ones. The files of a folder, where N counts the records that came before, are:

- ``evaluation-N.npz``, a record;
- ``after-N.npz``, the result of one of the two latest iterations;
- ``begin-N.npz``, a result from which the run began anew.
"""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from rbseis._data import Model
from rbseis._data.checks import Floats, RbseisWarning
from rbseis._inversion.archive import DamagedFileError, PathLike, read_archive, write_archive
from rbseis._inversion.point import Point
from rbseis._inversion.result import Result, read_result

RUNNING = "running"  # the `stop` of a result whose last stage has not ended
VERSION = 2
# Another processor or thread count rounds the optimiser's sums differently.
_SAME_POINT = 1e-6
_SAME_START = 1e-6  # and it ends the fit of a starting model at a slightly different place


class OffCourseError(Exception):
    """The records cannot be replayed, and the checkpoint has a new `beginning`."""


class Checkpoint:
    """The records in one folder.

    Parameters
    ----------
    folder : path
    identity : mapping
        Plain values for everything that the user asked for, by the name a user knows.
    seed : int
    any_seed : bool
        Whether the user left the seed open, so that a recorded run's may replace it.

    Attributes
    ----------
    seed : int
    beginning : Result or None
        What the run goes on from, if not from its start.
    replaying : bool
        Whether every evaluation so far came from the records.
    """

    def __init__(
        self, folder: PathLike, identity: Mapping[str, Any], seed: int, any_seed: bool
    ) -> None:
        self.folder, self.seed = Path(folder), seed
        self.identity = json.loads(json.dumps(identity))
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"checkpoint must be a folder that can be made: {error}") from None
        for header, _ in records(self.folder, newest_first=True):
            self.seed = header["seed"] if any_seed else seed
            if header["version"] == VERSION:
                self.check_owner(header, self.identity)
            break
        self._next, self.beginning = _newest(self.folder, "begin")
        self.replaying = True

    def recall(self, y: Floats, change: float) -> Point | None:
        """Return the next recorded evaluation, or None if there is none.

        It must be at y, and `change`, a measure of the model that y stands for, must agree too.
        """
        path = self._path("evaluation", self._next)
        self.replaying = self.replaying and path.exists()
        if not self.replaying:
            return None
        try:
            header, arrays = read_archive(path, "checkpoint", VERSION)
        except DamagedFileError as error:
            self._leave_course(str(error), is_newest=self._next == self._count() - 1)
            return None
        self.check_owner(header, self.identity)
        stored, wanted = np.append(arrays.pop("y"), header["change"]), np.append(y, change)
        slack = _SAME_POINT * np.append(np.full(len(y), np.abs(y).max()), change)
        if stored.shape != wanted.shape or (np.abs(stored - wanted) > slack).any():
            self._leave_course(f"{path} is of other defaults or numerics", is_newest=False)
            return None
        self._next += 1
        return Point(y=y, **header["point"], **arrays)

    def record(self, point: Point, change: float) -> None:
        """Store the next evaluation."""
        values = {field.name: getattr(point, field.name) for field in fields(point)}
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        plain = {name: value for name, value in values.items() if name not in arrays}
        header = {"identity": self.identity, "seed": self.seed, "point": plain, "change": change}
        write_archive(self._path("evaluation", self._next), "checkpoint", VERSION, header, arrays)
        self._next += 1

    def save_progress(self, result: Callable[[], Result]) -> None:
        """Store the result so far, unless it was only replayed."""
        if not self.replaying:
            found = result()
            # Residuals can be as large as the data, and are measured again on resuming.
            small = replace(found, residuals=np.full(len(found.left_out), np.nan))
            small.save(self._path("after", self._next))
            for path in _numbered(self.folder, "after")[:-2]:
                path.unlink()

    def begin_anew(self, result: Result) -> None:
        """Go on from `result`, with records that follow all those in the folder."""
        self._next, self.beginning, self.replaying = self._count(), result, True
        result.save(self._path("begin", self._next))

    def check_owner(
        self, header: Mapping[str, Any], identity: Mapping[str, Any], advice: str = ""
    ) -> None:
        """Raise ValueError unless a record's `header` is that of the run with this `identity`."""
        ours, theirs = {**identity, "rng": self.seed}, header["identity"] | {"rng": header["seed"]}
        if differences := [name for name, value in ours.items() if theirs.get(name) != value]:
            raise ValueError(
                f"{self.folder} holds the checkpoints of another run, which differs in "
                f"{', '.join(differences)}. Nothing was changed: give another folder, or delete "
                f"this one to start afresh{advice}"
            )

    def _leave_course(self, cause: str, is_newest: bool) -> None:
        """Solve the newest record again, or if there are others to keep, begin anew."""
        self.replaying = False
        (begun, _), (number, progress) = (
            _newest(self.folder, "begin"),
            _newest(self.folder, "after"),
        )
        progress = progress if number > begun else self.beginning
        if is_newest or progress is None:
            message = f"{cause}: resuming from the checkpoint before it"
            return warnings.warn(message, RbseisWarning, stacklevel=3)
        message = f"{cause}: resuming from iteration {progress.iterations}, the last one finished"
        warnings.warn(message, RbseisWarning, stacklevel=3)
        self.begin_anew(progress)
        raise OffCourseError

    def _count(self) -> int:
        return max(map(_number, _numbered(self.folder, "evaluation")), default=-1) + 1

    def _path(self, kind: str, number: int) -> Path:
        return self.folder / f"{kind}-{number:05}.npz"


def stored_start(folder: PathLike, start: Model) -> Model:
    """Return the start of the run in `folder` if `start` is that but for rounding, else `start`.

    A script that computes its start, as by `starting_model`, may be resumed on another processor.
    """
    result = _newest(Path(folder), "after")[1]
    if result is None:
        return start
    stored = result.start
    for name in ("shape", "interfaces", "top", "bottom", "frame"):
        if getattr(start, name) != getattr(stored, name):
            return start
    # Beside map coordinates any shift is small, so the origin is judged by the size of a cell.
    shifted = (np.abs(start.origin - stored.origin) > _SAME_START * stored.spacing).any()
    arrays = "spacing", "surface", "velocity", "vs", "density"
    alike = all(_alike(getattr(start, name), getattr(stored, name)) for name in arrays)
    return stored if alike and not shifted else start


def _alike(ours: Floats | None, theirs: Floats | None) -> bool:
    if ours is None or theirs is None:
        return ours is theirs
    return bool(np.abs(ours - theirs).max() <= _SAME_START * np.abs(theirs).max())


def records(
    folder: PathLike, newest_first: bool = False
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield the header and the arrays of each record in a folder that is not damaged."""
    for path in _numbered(Path(folder), "evaluation")[:: -1 if newest_first else 1]:
        try:
            yield read_archive(path, "checkpoint", VERSION)
        except DamagedFileError:
            continue


def _newest(folder: Path, kind: str) -> tuple[int, Result | None]:
    for path in reversed(_numbered(folder, kind)):
        try:
            return _number(path), read_result(path)
        except DamagedFileError:
            continue
    return 0, None


def _numbered(folder: Path, kind: str) -> list[Path]:
    paths = folder.glob(f"{kind}-*.npz")
    return sorted((path for path in paths if path.stem.partition("-")[2].isdecimal()), key=_number)


def _number(path: Path) -> int:
    return int(path.stem.partition("-")[2])
