"""Run one benchmark, as in `python -m benchmarks accuracy.rain`."""

import runpy
import sys

from benchmarks.targets import benchmark

name = sys.argv.pop(1)
with benchmark(name):
    runpy.run_module(f"benchmarks.{name}", run_name="__main__", alter_sys=True)
