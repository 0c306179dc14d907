"""Reading a source's time function."""

import numpy as np

from rbseis._data import Wavelet
from rbseis._data.checks import some
from rbseis._files.columns import WAVELET
from rbseis._files.common import SECONDS, PathLike, reading, warn
from rbseis._files.seismograms import read_unplaced
from rbseis._files.table import parse_table, table_text
from rbseis._files.traces import detect_format


def read_wavelet(path: PathLike) -> Wavelet:
    """Read a table of time and amplitude, or a trace file with one trace."""
    advice = "a wavelet needs the columns t_s (or t_ms, t_us, t_ns) and amplitude"
    with reading(path) as file:
        if detect_format(file):
            record = read_unplaced([file])
            if len(record.traces) > 1:
                raise ValueError(f"a wavelet is one trace, and it has {len(record.traces)}")
            return Wavelet(record.traces[0], record.dt, record.t0)
        table = parse_table(file, table_text(file, WAVELET, ["amplitude"]), WAVELET, advice)
        scale = table.scale("time", SECONDS, None)
        if scale is None:
            raise ValueError(f"the column {table.column('time').name!r} has no unit: {advice}")
        gaps = np.isnan(table.numbers("time", gaps=True) + table.numbers("amplitude", gaps=True))
        if gaps.any():
            warn(
                file, f"lines without a time or amplitude were left out: {some(table.lines[gaps])}"
            )
        table = table.select(~gaps)
        if len(table.lines) < 3:
            raise ValueError(f"{advice}, and at least three rows")
        times = table.numbers("time") * scale
        regular, dt = np.linspace(times[0], times[-1], len(times), retstep=True)
        if dt <= 0 or np.abs(times - regular).max() > 0.1 * dt:
            steps = np.diff(times)
            row = np.argmax(np.abs(steps - np.median(steps))) + 1
            raise ValueError(
                f"the times must rise in even steps, but line {table.lines[row]} has "
                f"{table.cells('time')[row]} after {table.cells('time')[row - 1]}: correct it, or "
                "resample the wavelet"
            )
        return Wavelet(table.numbers("amplitude"), float(dt), times[0])
