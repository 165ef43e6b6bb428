"""What the benchmarks share."""

import os
import statistics
import subprocess
import sys
import time

from tests.support.plants import SHARED

SEEDS = range(3)  # for a figure that the ensemble's draws, and so a processor's rounding, can move across its target


def need_shared():
    if not (SHARED / "data").is_dir():
        print("Skipped: the outside data in ../shared are absent.")
        sys.exit(0)


def fastest(action, repeats=7, clock=time.process_time):
    """Seconds, after a first call that may compile."""
    times = []
    for _ in range(repeats + 1):
        began = clock()
        action()
        times.append(clock() - began)
    return min(times[1:])


def times_as_long(large, small, rounds=10, clock=time.process_time):
    """The two take turns, so that a slow spell of the machine meets both."""
    turns = [(fastest(large, 1, clock), fastest(small, 1, clock)) for _ in range(rounds)]
    return statistics.median(first / second for first, second in turns)


def cost_of(*command, cpu=False, **options):
    """A process's seconds, on the clock or of the processor, and its peak memory in MB."""
    began = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **options)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime if cpu else time.perf_counter() - began, usage.ru_maxrss / 1024


def cpu_seconds(action):
    began = time.process_time()
    action()
    return time.process_time() - began
