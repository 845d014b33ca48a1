"""What the benchmarks share. Import it before NumPy, so that each process uses one core."""

import os
import statistics
import time

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


def interleaved(jobs, rounds, budget=0.02):
    """Each job's median time and last result. A round repeats each job for `budget` seconds."""
    times, results = {name: [] for name in jobs}, {}
    for _ in range(rounds):
        for name, job in jobs.items():
            end = time.perf_counter() + budget
            while (began := time.perf_counter()) < end:
                results[name] = job()
                times[name].append(time.perf_counter() - began)
    return {name: statistics.median(spent) for name, spent in times.items()}, results
