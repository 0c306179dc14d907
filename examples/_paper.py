"""What the scripts of the paper's five examples share: their options, reports and pages."""

import argparse
import time
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import rbseis as rb

ALL_PACKETS = "All packets"


def options(description: str | None) -> argparse.Namespace:
    """Read the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--no-rates",
        dest="rates",
        action="store_false",
        help="invert with the default batch only, and skip the paper's sampling rates",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the random batches")
    return parser.parse_args()


def both_draws(*rates: float) -> dict[str, rb.RandomBatch]:
    """Return the paper's uniform draw at each rate, and the default sampling at the lowest."""
    batches = {
        f"Uniform {100 * rate:g}%": rb.RandomBatch(rate, sampling="uniform") for rate in rates
    }
    return batches | {f"Importance {100 * min(rates):g}%": rb.RandomBatch(min(rates))}


def against_all_packets(*rates: float) -> dict[str, Any]:
    """Return all packets, and then the batches to measure against them."""
    return (
        {ALL_PACKETS: rb.RandomBatch(domain="time")}
        | both_draws(*rates)
        | {"Default batch": "auto"}
    )


def thinned(problem: rb.Problem, sources: list[int], receivers: list[int]) -> rb.Problem:
    """Return the problem of some stations, and say how many pairs that is."""
    pairs = problem.observed.survey.pairs
    kept = np.isin(pairs[:, 0], sources) & np.isin(pairs[:, 1], receivers)
    print(f"On a thinner survey of {len(sources)} sources and {len(receivers)} receivers:")
    return problem.select(kept)


def count_packets(case: rb.cases.Case, problem: rb.Problem, in_the_paper: int) -> None:
    """Print N beside the paper's."""
    found = problem.evaluate(case.start, batch=rb.RandomBatch(1e-4), rng=0)
    sources = len(np.unique(problem.observed.survey.pairs[:, 0]))
    print(
        f"N per source: {found.forward_packets // sources:,} forward and "
        f"{found.adjoint_packets // sources:,} adjoint packets (the paper: {in_the_paper:,})"
    )


def invert_each(
    case: rb.cases.Case, problem: rb.Problem, batches: Mapping[str, Any], **settings: Any
) -> dict[str, rb.Result]:
    """Run `rbseis.invert` with each batch, and print how well it did."""
    results = {}
    for label, batch in batches.items():
        began = time.process_time()
        result = results[label] = rb.invert(problem, case.start, batch=batch, **settings)
        seconds = time.process_time() - began
        figures = _figures(case, result)
        if batch == "auto":
            rates = [100 * each.rate for each in result.history if each.rate]
            figures.append(f"rate {min(rates):.2g} to {max(rates):.2g}%")
        if label != ALL_PACKETS and ALL_PACKETS in results:
            full = results[ALL_PACKETS].model.velocity
            gap, change = (np.linalg.norm(m.velocity - full) for m in (result.model, case.start))
            figures.append(f"gap to all packets {gap / change:.1%}")
        print(f"{label}: {', '.join(figures)}, {seconds:.0f} CPU s", flush=True)
    return results


def _figures(case: rb.cases.Case, result: rb.Result) -> list[str]:
    misfits = result.misfits / result.misfits[0]
    return [
        f"{result.iterations} iterations (stop: {result.stop})",
        f"misfit ×{misfits[-1]:.2g} (×{misfits[:4][-1]:.2g} after three)",
        f"model error {case.model_error(result.model):.1%}",
        f"correlation {case.correlation(result.model):.3f}",
    ]


def page(rows: int, columns: int, size: tuple[float, float] = (4.8, 3.6)) -> list[Axes]:
    """Return the panels, row by row, of a new figure. `size` is that of each, in inches."""
    inches = (size[0] * columns, size[1] * rows)
    _, panels = plt.subplots(rows, columns, figsize=inches, layout="constrained")
    return list(np.ravel(panels))


def save(name: str) -> None:
    """Write the latest figure in the current folder."""
    plt.savefig(name)
    plt.close()
    print(f"Wrote {name}", flush=True)


def draw_models(case: rb.cases.Case, results: Mapping[str, rb.Result], name: str) -> None:
    """Write a page of the true model, the recovered ones and their misfit curves."""
    models = {"True model": case.true} | {label: each.model for label, each in results.items()}
    survey = next(iter(results.values())).survey
    limits = (case.true.velocity.min(), case.true.velocity.max())
    columns = 3 if len(models) < 6 else 4
    panels = page(len(models) // columns + 1, columns)
    for (label, model), panel in zip(models.items(), panels, strict=False):
        rb.plot.model(model, title=label, survey=survey, limits=limits, ax=panel)
    rb.plot.misfits(results, ax=panels[len(models)])
    for unused in panels[len(models) + 1 :]:
        unused.remove()
    save(name)
