"""The faults injected into the virtual plant's probes."""

from benchmarks.measuring import need_shared
from benchmarks.targets import report
from tests.support.faults import virtual_faults

if __name__ == "__main__":
    need_shared()
    found, false_share = virtual_faults()
    report(f"faults found, of {len(found)}", sum(found), at_least=5)
    report("good readings flagged, %", 100 * false_share, at_most=0.5)
