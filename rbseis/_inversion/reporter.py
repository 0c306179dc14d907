"""What a user hears from a run: the progress bar, the log, the callback and the warnings."""

import inspect
import logging
import re
import sys
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from tqdm import tqdm

from rbseis._data import Model
from rbseis._data.checks import Mask
from rbseis._inversion.point import Stop
from rbseis._inversion.result import Iteration
from rbseis._problem import Evaluation

logger = logging.getLogger(__name__)

Callback = Callable[[Model, Iteration], object]


class _Bar(tqdm):
    monitor_interval = 0  # or tqdm would leave a thread behind in the host program


class Reporter:
    """Reports a run of at most `total` iterations. Use it as a context manager."""

    def __init__(
        self,
        total: int,
        callback: Callback | None,
        progress: bool | None,
    ) -> None:
        if callback is not None and not callable(callback):
            raise ValueError("callback must be a function of a model and an iteration")
        self._callback = callback
        self._warned: set[str] = set()
        if progress is None:
            progress = sys.stderr is not None and sys.stderr.isatty()
        self._bar = _Bar(total=total, desc="inverting", unit="iteration") if progress else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def report(self, model: Model, iteration: Iteration, is_start: bool, replayed: bool) -> None:
        """Show an iteration, or the start of a stage, and raise Stop if the callback asks."""
        text = f"misfit {iteration.misfit:.4g}, RMS {iteration.rms:.4g}"
        if iteration.left_out_rms is not None:
            text += f", left out {iteration.left_out_rms:.4g}"
        if iteration.rate is not None:
            text += f", rate {100 * iteration.rate:.3g}%"
        if iteration.noise is not None:
            text += f", noise {iteration.noise:.0%}"
        logger.info("stage %d, iteration %d: %s", iteration.stage, iteration.number, text)
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=is_start)
            self._bar.update(0 if is_start else 1)
        # The run that made the checkpoints has called back for the iterations in them.
        if is_start or self._callback is None or replayed:
            return
        answer = self._callback(model, iteration)
        if isinstance(answer, bool | np.bool_) and answer:
            raise Stop("callback", "the callback asked to stop")

    def warn(self, evaluation: Evaluation | None) -> None:
        """Warn of pairs that are left out or in doubt, once in the run for each reason."""
        if evaluation is not None:
            rejected, doubts = self._news(evaluation.rejected), self._news(evaluation.doubts)
            # A note may recur with other figures in it, as that of a gain does.
            topics = {re.sub(r"[\d.e+-]+", "", note): note for note in evaluation.notes}
            notes = tuple(note for topic, note in topics.items() if topic not in self._warned)
            self._warned.update(topics)
            replace(evaluation, rejected=rejected, doubts=doubts, notes=notes).warn(_users_level())

    def _news(self, reasons: dict[str, Mask]) -> dict[str, Mask]:
        news = {
            why: pairs for why, pairs in reasons.items() if pairs.any() and why not in self._warned
        }
        self._warned.update(news)
        return news


def _users_level() -> int:
    """Return the `stacklevel` at which the caller's warning names the user's own line."""
    inside = [
        frame.f_globals.get("__name__", "").startswith("rbseis.")
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    ]
    return inside.index(False) if False in inside else 1
