"""Várhelyi et al.: four methods on the measured averages, and on targets simulated from their Table 5."""

from benchmarks.measuring import need_shared
from benchmarks.targets import report
from tests.support.plants import SHARED, example, history_of, series, steady_of
from twin import studies
from twin.plant.file import load_plant

PUBLISHED = {"interior-point": 0.7665, "ga": 1.08, "hybrid": 0.7012, "pareto": 0.0656}
PUBLISHED["gauss-newton"] = min(PUBLISHED.values())  # the default must match their best
OMITTED = {f"aerobic{i}.oxygen": (0.3, 4) for i in (1, 2, 3)} | {
    "primary_sludge.ratio": (0.002, 0.03),
    "mu_A": (0.2, 1.2),
}

if __name__ == "__main__":
    need_shared()
    plant = load_plant(SHARED / "plants/a2o.toml")
    measured, true = history_of(plant, SHARED / "data/a2o/averages.csv"), steady_of(example("varhelyi"))
    # The plant file starts from Table 5's shares, so the search for simulated targets starts elsewhere.
    elsewhere = plant.with_values(
        {"influent.share_soluble": 0.3, "influent.share_XI": 0.13, "influent.share_SI": 0.03, "b_H": 0.62}
    )
    simulated = series(elsewhere, {name: [true[name]] for name in measured.signals}, 86400)
    for method, theirs in PUBLISHED.items():
        found = studies.calibration(simulated, None, method, steady=True)
        report(f"simulated targets: {method}", found.objective, at_most=theirs)
        real = studies.calibration(measured, None, method, steady=True)
        print(f"  in {found.evaluations} runs; on the measured averages {real.objective:.3g}")
    bounds = plant.file.calibration.fit | OMITTED
    found = studies.calibration(measured, bounds, steady=True)
    report("measured targets, also fitting what the paper omits", found.objective, at_most=PUBLISHED["interior-point"])
