"""Pick the first breaks of shot records automatically."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

import rbseis as rb
from rbseis._cli import inputs, output, pictures
from rbseis._cli.inputs import given
from rbseis._cli.output import say
from rbseis._data.checks import whole_number
from rbseis.processing import _onsets as onsets

_TABLES = (".csv", ".sgt")
_MORE_PICKS = 1.1  # the gain in picked traces for which a filter is worth its blur


def add_arguments(parser: ArgumentParser) -> None:
    """Add this command's options."""
    add = parser.add_argument
    add("data", nargs="+", help="trace files, or their folder")
    where = "a folder for the table and the pictures, or a table that ends in .csv or .sgt"
    add("-o", "--output", type=Path, required=True, metavar="PATH", help=where)
    add("--pictures", type=int, default=40, metavar="N", help="most gathers to draw (default 40)")
    output.add_overwrite(parser)
    inputs.add_data_arguments(parser)
    inputs.add_processing_arguments(parser)
    inputs.add_wave_arguments(parser, solver=False)


def run(options: Namespace) -> int:
    """Read, pick, write and draw."""
    most = whole_number("--pictures", options.pictures, 0)
    table, prefix = options.output / "picks.csv", "gather_"
    if options.output.suffix.lower() in _TABLES:
        table, prefix = options.output, f"{options.output.stem}_gather_"
    earlier = pictures.numbered(table.parent, prefix)
    output.claim([table, *earlier], options.overwrite)
    if not inputs.holds_traces(options.data, options):
        raise ValueError(f"{options.data[0]} is not a trace file: give the records to be picked")
    records = inputs.read_data(options.data, options)
    assert isinstance(records, rb.Seismograms)
    output.describe_data(records)
    filtered, wavelet = inputs.processed(records, inputs.wavelet(options), options)
    records = to_pick(records, filtered, options)
    picks = write_first_breaks(table, records, wavelet)
    for path in earlier:  # those of an overwritten run must not pass for this one's
        path.unlink()
    with pictures.optional():
        drawn = pictures.draw_gathers(table.parent, prefix, records, picks, wavelet, most)
        if drawn:
            say("wrote", f"{output.count(len(drawn), 'picture')}, from {drawn[0].resolve()}")
    say("wrote", str(table.resolve()))
    return 0


def to_pick(raw: rb.Seismograms, filtered: rb.Seismograms, options: Namespace) -> rb.Seismograms:
    """Return the records whose first breaks are the better: those before `--band`, or after it.

    The filter spreads energy ahead of the onsets, which only a known wavelet undoes in full.
    """
    if not options.band or given(options, "wavelet", "frequency"):
        return filtered

    def count(records: rb.Seismograms) -> int:
        with warnings.catch_warnings():  # the records that are chosen will warn again
            warnings.simplefilter("ignore", rb.RbseisWarning)
            try:
                return int(np.isfinite(onsets.first_breaks(records)[0]).sum())
            except ValueError:
                return 0

    raw = inputs.muted(raw, options)
    if options.resample is not None:
        with warnings.catch_warnings():  # of energy that --band was to take off anyway
            warnings.filterwarnings("ignore", "resampling to")
            raw = rb.processing.resample(raw, options.resample)
    if count(filtered) > _MORE_PICKS * count(raw):
        say("onsets", "picked after --band, which lifts more of them out of the noise")
        return filtered
    say("onsets", "picked before --band, which would blur them")
    return raw


def write_first_breaks(
    table: Path, records: rb.Seismograms, wavelet: rb.Wavelet | None
) -> rb.Picks:
    """Pick `records`, say how that went, and write the picks, labelled as automatic."""
    picks = rb.processing.first_breaks(records, wavelet)
    assert picks.errors is not None
    span, error = output.seconds(picks.times.min(), picks.times.max()), np.median(picks.errors)
    say("picks", f"{len(picks.times)} automatic first breaks on {len(records.traces)} traces")
    say("", f"from {span}, median error {output.seconds(float(error))}")
    if wavelet is None:
        say("", "the source is taken to start at time 0 (--wavelet or --frequency if it does not)")
    table.parent.mkdir(parents=True, exist_ok=True)
    rb.write_picks(table, picks, comment=f"automatic first breaks by rbseis {output.version()}")
    return picks
