"""Random batches of packets, sources and receivers."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from rbseis._data.checks import Indices, Mask, one_of, positive_number, whole_number


@dataclass(frozen=True)
class RandomBatch:
    """Which share of the packets, sources and receivers an unbiased gradient is built from.

    Parameters
    ----------
    rate : float or "auto"
        The share of the packets, the paper's p/N. "auto" takes as many as leave about 7% noise
        in the smoothed gradient. Solvers without packets ignore it.
    domain : {"time", "frequency"}, optional
        Sum the kernel over time steps, as the paper does, or over a few random frequencies, which
        takes far fewer packets. In frequency, `rate` is that of a batch in time with about the same
        noise. By default "auto" is in frequency, unless `redraw` or `sampling` is changed, and a
        fixed rate is in time.
    redraw : {"step", "iteration"}
        Draw packets at every time step (the paper's strategy 1) or once (its strategy 2).
    sampling : {"importance", "uniform"}
        Favour strong packets, or draw all alike as the paper does.
    sources, receivers : int, optional
        How many of each to draw, without replacement. By default all are used.

    References
    ----------
    Hu, Chai, Huang and Yang, *Seismic Tomography with Random Batch Gradient Reconstruction*.

    Examples
    --------
    >>> import rbseis as rb
    >>> rb.RandomBatch(0.05, sources=8).rate
    0.05
    """

    rate: float | str = 1.0
    _: KW_ONLY
    redraw: str = "step"
    sampling: str = "importance"
    sources: int | None = None
    receivers: int | None = None
    domain: str | None = None

    # The first and the greatest size of "auto", in multiples of the pilot rate. As a gradient
    # tends to zero no size makes its relative noise small, so the noise that is left is reported.
    pilots: ClassVar[tuple[int, int]] = (1, 64)

    def __post_init__(self) -> None:
        if not (isinstance(self.rate, str) and self.rate == "auto"):
            rate = positive_number("rate", self.rate)
            if rate > 1:
                raise ValueError(f"rate is a share of the packets, at most 1, not {rate:g}")
            object.__setattr__(self, "rate", rate)
        one_of("redraw", self.redraw, ("step", "iteration"))
        one_of("sampling", self.sampling, ("importance", "uniform"))
        if self.domain is not None:
            one_of("domain", self.domain, ("time", "frequency"))
        if self.domain == "frequency" and not self._draws_by_default:
            raise ValueError(
                'redraw and sampling describe batches in time: leave out domain="frequency"'
            )
        for name in ("sources", "receivers"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name)))

    @property
    def _draws_by_default(self) -> bool:
        return self.redraw == "step" and self.sampling == "importance"

    @property
    def in_frequency(self) -> bool:
        """Whether the kernel is summed over frequency."""
        if self.domain is None:
            return self.rate == "auto" and self._draws_by_default
        return self.domain == "frequency"


class SingleBatch(RandomBatch):
    """A batch whose "auto" is one large draw, which is never topped up."""

    pilots = (8, 8)


def as_batch(batch: Any) -> RandomBatch:
    """Return the batch that the argument `batch` of a gradient stands for."""
    if batch is None:
        return RandomBatch()
    if isinstance(batch, str) and batch == "auto":
        return RandomBatch("auto")
    if not isinstance(batch, RandomBatch):
        raise ValueError(
            f'batch must be None, "auto" or an rbseis.RandomBatch, such as RandomBatch(0.1), '
            f"not {batch!r}"
        )
    return batch


@dataclass(frozen=True)
class Selection:
    """The pairs and packets that one evaluation uses.

    Attributes
    ----------
    drawn : ndarray of bool, shape (pairs,)
    probability : float
        That of a pair being drawn. It is the same for every pair whichever others are missing, so
        dividing by it keeps sums over pairs unbiased.
    batch : RandomBatch
    seed : int
        Of the packets.
    sources : ndarray or None
        Those whose misfits and gradients are wanted one by one.
    """

    drawn: Mask
    probability: float
    batch: RandomBatch
    seed: int
    sources: Indices | None

    @property
    def whole(self) -> bool:
        """Whether every pair was drawn."""
        return bool(self.drawn.all())

    def parts(self, sources: Indices) -> Indices:
        """Return the part that the gradient of each source adds to: its own, or one for all."""
        return sources * (self.sources is not None)


def select(pairs: Indices, batch: Any = None, rng: Any = None, sources: Any = None) -> Selection:
    """Draw the stations of a batch, or take the given `sources`."""
    batch, random = as_batch(batch), generator(rng)
    seed = int(random.integers(2**63))
    drawn, probability = np.ones(len(pairs), dtype=bool), 1.0
    for name, stations in zip(("sources", "receivers"), pairs.T, strict=True):
        count = getattr(batch, name)
        if count is None:
            continue
        in_use = np.unique(stations)
        if count > len(in_use):
            raise ValueError(
                f"the batch draws {count} {name}, but only {len(in_use)} have data: draw fewer"
            )
        drawn &= np.isin(stations, random.choice(in_use, count, replace=False))
        probability *= count / len(in_use)
    if sources is None:
        return Selection(drawn, probability, batch, seed, None)
    chosen, in_use = np.asarray(sources), np.unique(pairs[:, 0])
    if batch.sources is not None:
        raise ValueError("give sources, or a batch that draws them, not both")
    distinct = chosen.ndim == 1 and 0 < len(chosen) == len(np.unique(chosen))
    if not (distinct and chosen.dtype.kind in "iu" and np.isin(chosen, in_use).all()):
        raise ValueError(f"sources must list distinct indices of sources with data, not {sources}")
    drawn &= np.isin(pairs[:, 0], chosen)
    return Selection(drawn, probability * len(chosen) / len(in_use), batch, seed, chosen)


def generator(rng: Any) -> np.random.Generator:
    """Return the random generator that `rng` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(f"rng must be a seed of at least 0 or a Generator, not {rng!r}") from None
