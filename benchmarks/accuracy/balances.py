"""Balances on twenty simulated plants, sound and with each meter off by 30 %; and what they find on real ones."""

from datetime import timedelta

import pandas as pd

from benchmarks.measuring import need_shared
from benchmarks.targets import report
from tests.support.metered import END, FLOWS, SAMPLES, recorded, true_days
from tests.support.plants import NEW_YEAR, shared_history
from twin.balances.reconciling import DAYS, balances
from twin.history.clock import day_of
from twin.studies import sound

# Of these, 30 % move no balance by more than sound meters do.
SLIGHT = "effluent.tss", "effluent.tp"
# The same one balance holds three of these, so only the day on which one of them jumps can tell them apart.
PAIRED = "influent.tp", "was.tp", "was.flow", "aerobic.tss", "ras.tss", "ras.flow"


def cases(seed):
    true = true_days(seed)
    yield "", 0, balances(recorded(true, seed), NEW_YEAR, END)
    for i, name in enumerate(x for x in FLOWS + SAMPLES if x not in SLIGHT):
        for since in 0, 45:
            faults = {name: 1.3 if (seed + i) % 2 else 0.7}
            yield name, since, balances(recorded(true, seed, faults, since), NEW_YEAR, END)


def outcome(name, since, found):
    failing = [x for x in found if x.closes is False and x.suspects]
    named = [x.culprit.signal for x in failing if x.culprit]
    return {
        "meter": name,
        "since": since,
        "open": any(x.closes is False for x in found),
        "first": any(x.suspects[0].signal == name for x in failing),
        "listed": any(y.signal == name and y.ties for x in failing for y in x.suspects),
        "settled": bool(named),
        "wrongly": any(x != name for x in named),
    }


def real(name):
    history = sound(shared_history(name))
    first, last = (day_of(x, history.plant.zone) for x in history.span)
    for start in pd.date_range(first, last - timedelta(DAYS), freq=f"{DAYS}D").date:
        for x in balances(history, start, start + timedelta(DAYS)):
            suspects = ", ".join(f"{y.signal} {y.factor:.2f}" for y in x.suspects if y.ties)
            if x.days:
                print(f"{name} {start} {x.of} around {x.around}: {x.gap:+.2f} ± {x.margin:.2f} {x.closes} {suspects}")


if __name__ == "__main__":
    table = pd.DataFrame(outcome(*case) for seed in range(20) for case in cases(seed))
    print(table.groupby(["meter", "since"]).mean().round(2).to_string())
    faulty = table[table["meter"] != ""]
    clear = faulty[(faulty["since"] > 0) | ~faulty["meter"].isin(PAIRED)]
    report(
        "sound plants of twenty with a balance that does not close",
        table[table["meter"] == ""]["open"].sum(),
        at_most=1,
    )
    report("faults that the data can settle: the meter is named first", clear["first"].mean(), at_least=0.8)
    report(
        "faults where one meter is named alone: it is the wrong one",
        faulty[faulty["settled"]]["wrongly"].mean(),
        at_most=0.1,
    )
    need_shared()
    real("superior")
    real("seneca")
