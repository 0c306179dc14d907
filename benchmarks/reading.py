"""Time and memory for reading a table of two million picks, beside NumPy's bare ``loadtxt``.

The table is the largest kind that rbseis writes: 3D, with errors, and 17 digits in every cell.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import rbseis as rb


def write(path: str) -> None:
    rng = np.random.default_rng(0)
    survey = rb.Survey(rng.uniform(0, 1e3, (2000, 3)), rng.uniform(0, 1e3, (1000, 3)))
    errors = rng.uniform(1e-4, 1e-3, len(survey.pairs))
    rb.write_picks(path, rb.Picks(survey, survey.offsets / 2000, errors))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "picks.csv")
        # Another process writes it, so that this one's peak memory is that of reading.
        subprocess.run([sys.executable, __file__, path], check=True)
        start = time.process_time()
        count = len(rb.read_picks(path).times)
        ours, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        start = time.process_time()
        np.loadtxt(path, delimiter=",", skiprows=1)
        bare = time.process_time() - start
        print(f"{count} picks in {path.stat().st_size / 1e6:.0f} MB")
    print(f"read_picks: {ours:.1f} s of one core, {ours / bare:.1f} times loadtxt's {bare:.1f} s")
    print(f"peak memory: {peak * (1 if sys.platform == 'darwin' else 1024) / 1e9:.2f} GB")


if __name__ == "__main__":
    write(sys.argv[1]) if len(sys.argv) > 1 else main()
