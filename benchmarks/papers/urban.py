"""Urban and Szetela: 153 objectives on the steady state of one tank."""

from itertools import product

import numpy as np

from benchmarks.targets import report
from tests.support.plants import example, series, steady_of
from twin.calibration.estimation import fit
from twin.calibration.experiment import experiment_on

TRUE = np.array([6, 0.62, 1])
# Their Table 7.
ORGANIC = [f"{x}{more}" for more in ("", " sbod", " sbod alkalinity") for x in ("cod", "pcod", "scod pcod")]
NITROGEN = "tn,norg,no3 norg,nh4 norg,nh4 no3 norg,tkn,no3 tkn,ptkn,no3 ptkn,nh4 no3 ptkn,"
NITROGEN += "stkn,no3 stkn,stkn ptkn,no3 stkn ptkn,nh4,no3,nh4 no3"


def fitted(quantities, method=None, target=-np.inf):
    data = series(elsewhere, {f"tank.{q}": [true[f"tank.{q}"]] for q in quantities.split()}, 86400)
    found = fit(experiment_on(data, steady_state=True), None, method, target=target)
    return 100 * np.abs(list(found.parameters.values()) / TRUE - 1), found


if __name__ == "__main__":
    true, elsewhere = steady_of(example("urban")), example("urban").with_values({"mu_H": 10, "b_H": 1.1, "mu_A": 1.3})
    fits = {f"{a} {b}": fitted(f"{a} {b}") for a, b in product(ORGANIC, NITROGEN.split(","))}
    with_bod, without = ([x for name, x in fits.items() if ("sbod" in name) == wanted] for wanted in (True, False))
    report("of 102 objectives with soluble BOD: mu_H within 5 %", sum(x[0] < 5 for x, _ in with_bod), at_least=102)
    report(
        "of 51 without: mu_H flagged",
        sum(x.estimates["mu_H"].flag == "unidentifiable" for _, x in without),
        at_least=51,
    )
    errors, found = fits["cod sbod nh4"]
    report("soluble BOD, ammonium and COD: worst error, %", errors.max(), at_most=1)
    report("  runs", found.evaluations, at_most=299)
    errors, _ = fitted("cod sbod nh4", "ga", target=0.01)
    report("their GA, stopped at 1 % or 1,200 runs: worst error, %", errors.max(), at_most=5)
