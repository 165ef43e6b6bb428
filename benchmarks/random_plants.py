"""Seeded random plants against SciPy's LSODA at a tolerance of 1e-7."""

from benchmarks.targets import report
from tests.support.reference import RandomPlant
from tests.support.reference_batches import RandomBatchPlant

if __name__ == "__main__":
    misses = []
    for seed in range(100, 130):
        plant = RandomPlant.drawn(seed)
        miss, signal = plant.worst_miss()
        misses.append(miss)
        report(f"{len(plant.volumes)} tanks, {plant.temperature:.0f} °C, {plant.event}: {signal}", miss, at_most=1)
    for seed in range(100, 112):
        miss, signal = (batches := RandomBatchPlant(seed)).worst_miss()
        misses.append(miss)
        report(
            f"storm tank, thickener and {'batch basins' if batches.batch else 'switched air'}: {signal}",
            miss,
            at_most=1,
        )
    report("worst miss, as a share of 1 % or 0.02 g/m³", max(misses), at_most=1)
