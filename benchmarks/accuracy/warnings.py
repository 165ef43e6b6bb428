"""The risks as issued each morning, against each plant's own recent rate of breaches."""

import numpy as np

from benchmarks.accuracy.cases import backtests
from benchmarks.measuring import need_shared
from benchmarks.targets import report

PLANTS = "tilburg", "superior", "virtual", "nameplate"


def gain(cases):
    """Per cent by which the Brier score lies below the recent rate's."""
    own, rival = np.mean((cases[:2] - cases[2]) ** 2, axis=1)
    return 100 * (1 - own / rival)


if __name__ == "__main__":
    need_shared()
    daily = []
    for name, found in backtests(*(f"{plant} permit" for plant in PLANTS)).items():
        table = found.warnings()
        print(f"\n{name}\n{table.assign(rule=table['rule'].str[-12:]).to_string(index=False)}")
        days, months = (np.hstack([x.cases for rule, x in found.warned.items() if rule.rolls == k]) for k in (1, 0))
        report(f"{name}: Brier score of the days below the rate's, %", gain(days), at_least=15)
        report(f"{name}: the same of the months", gain(months), at_least=15)
        daily.append(days)
    risks, _, outcomes = np.hstack(daily)
    print()
    for given, width, leeway in (0.2, 0.05, 0.05), (0.8, 0.1, 0.08):
        true = outcomes[np.abs(risks - given) < width].mean()
        report(f"risks of about {given:g} that came true", true, at_least=given - leeway, at_most=given + leeway)
