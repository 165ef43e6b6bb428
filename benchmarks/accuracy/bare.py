"""The bare model on real plants: the plant file and its measured inputs, with no factor, fit or correction."""

from datetime import date

import numpy as np

from benchmarks.measuring import need_shared
from benchmarks.targets import report
from tests.support.plants import SHARED, history_of, shared_history
from twin.assimilation.members import Course
from twin.history.checks import checked
from twin.history.clock import DAY, start_of
from twin.influent.drive import whole_drive
from twin.plant.file import load_plant
from twin.simulation.simulator import Simulator
from twin.simulation.steady import settled

SETTLING_DAYS = 28


def bare(history, *more):
    """The days' edges, and by signal the modelled and the measured daily means."""
    history = checked(history)[0].whole()
    plant, drive = history.plant, whole_drive(history)[0]
    signals = list(dict.fromkeys([*filter(plant.is_modelled, history.outputs), *more]))
    simulator = Simulator(plant)
    wanted = [*signals, *(plant.signals[name].flow for name in signals)]
    run = simulator.run(settled(simulator).state, drive.inputs(drive.parameters), wanted, drive.parameters)
    course, edges = Course(plant, drive.times, run.signals, run.state), drive.edges[SETTLING_DAYS:]
    modelled = {name: course.means(name, edges, by_flow=history[name].by_flow)[0] for name in signals}
    return edges, modelled, {name: history.daily_means(name, edges) for name in signals}


def ratios(modelled, measured):
    both = {name: np.isfinite(measured[name]) for name in modelled}
    return {name: np.median(modelled[name][x]) / np.median(measured[name][x]) for name, x in both.items() if x.any()}


def during(edges, first, last, zone):
    return (edges[:-1] >= start_of(first, zone)) & (edges[:-1] < start_of(last, zone) + DAY)


def seneca_trial():
    """From October 2021, the trial train's nitrate and air over the control's."""
    found = []
    for folder in SHARED / "data/seneca", SHARED / "data/seneca/control":
        history = history_of(load_plant(folder / "plant.toml"), folder / "daily.csv")
        edges, modelled, measured = bare(history, "aerobic.airflow")
        late = during(edges, date(2021, 10, 1), date(2022, 11, 30), history.plant.zone)
        found.append({name: [np.nanmedian(x[name][late]) for x in (modelled, measured)] for name in modelled})
    for name in found[0]:
        print(f"  {name}: trial {np.round(found[0][name], 2)}, control {np.round(found[1].get(name, np.nan), 2)}")
    modelled, measured = np.divide(found[0]["effluent.no3"], found[1]["effluent.no3"])
    return modelled / measured


if __name__ == "__main__":
    need_shared()
    for plant in "superior", "seneca", "tilburg", "fuxing":
        history = shared_history(plant)
        edges, modelled, measured = bare(history, "effluent.tss")
        found = ratios(modelled, measured)
        print(plant, ", ".join(f"{name} {x:.2f}" for name, x in found.items()))
        report(
            f"{plant}: the median signal's factor from 1",
            np.exp(np.median(np.abs(np.log([*found.values()])))),
            at_most=1.5,
        )
        if plant == "superior":
            report("superior: MLSS over the measured one", found["aerobic.tss"], at_least=0.85, at_most=1.15)
            outage = during(edges, date(2020, 2, 18), date(2020, 4, 13), history.plant.zone)
            report(
                "superior: days with over 50 mg/L of solids in the second outage",
                np.sum(modelled["effluent.tss"][outage] > 50),
                at_most=0,
            )
            report("superior: most ammonium in it", modelled["effluent.nh4"][outage].max(), at_most=12)
    report("seneca: the trial's change of nitrate, over the measured one", seneca_trial(), at_least=0.67, at_most=1.5)
