"""What the benchmarks share. Import it before NumPy, so that each process uses one core."""

import os
import statistics
import sys
import time
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def interleaved(jobs, rounds, budget=0.02, clock=time.perf_counter):
    """Each job's median time and last result. A round repeats each job for `budget` seconds."""
    times, results = {name: [] for name in jobs}, {}
    for _ in range(rounds):
        for name, job in jobs.items():
            end = clock() + budget
            while (began := clock()) < end:
                results[name] = job()
                times[name].append(clock() - began)
    return {name: statistics.median(spent) for name, spent in times.items()}, results


def geometric_mean(rows):
    return [statistics.geometric_mean(column) for column in zip(*rows, strict=True)]


def selected(cases):
    """The cases whose names hold any of the words on the command line, or else all."""
    words = [word for word in sys.argv[1:] if not Path(word).is_dir()]
    return [item for item in cases.items() if not words or any(word in item[0] for word in words)]


def real_series():
    """Daily returns in percent, from a folder on the command line or from installed packages."""
    import numpy as np
    import pandas as pd
    from arch.data import nasdaq, sp500

    from sm_garch_h import datasets

    if folders := [Path(word) for word in sys.argv[1:] if Path(word).is_dir()]:
        return [pd.read_csv(path)["ret"].to_numpy() for path in sorted(folders[0].glob("*.csv"))]
    series = [100 * np.log(index.load()["Adj Close"]).diff() for index in (sp500, nasdaq)]
    pound = pd.read_csv(Path(__file__).parents[1] / "data" / "markpound.csv", comment="#")
    return [s.dropna().to_numpy() for s in (*series, datasets.load_wti()["ret"], pound["ret"])]
