"""Read a plant's data as a colleague would, beside its file."""

import time
from collections.abc import Iterator

import numpy as np

from twin import studies
from twin.calibration.experiment import experiment_on, mean_inputs
from twin.calibration.identifiability import most_informative
from twin.calibration.objective import fitted_signals
from twin.history.checks import checked
from twin.history.clock import DAY, HOUR, day_of
from twin.history.empty_days import open_question
from twin.history.history import History
from twin.history.rain import is_running_total, measured_rain
from twin.history.settings import drives
from twin.onboarding.design import FLOW_UNITS, design_findings
from twin.onboarding.findings import Finding
from twin.permit.results import inlet_of
from twin.plant.catalogue import RAIN
from twin.plant.plant import Plant
from twin.simulation.simulator import Simulator
from twin.simulation.steady import steady

# Medians of municipal wastewater, raw or settled, and of its effluent.
_RATIOS = {
    ("influent.cod", "influent.bod"): (1.3, 3.5),
    ("influent.tss", "influent.cod"): (0.15, 1.0),
    ("influent.tn", "influent.cod"): (0.03, 0.25),
    ("influent.nh4", "influent.tn"): (0.4, 1.0),
    ("influent.nh4", "influent.tkn"): (0.4, 1.0),
    ("influent.tp", "influent.cod"): (0.004, 0.04),
    ("effluent.nh4", "effluent.tn"): (0, 1.0),
    ("effluent.no3", "effluent.tn"): (0, 1.0),
    ("effluent.bod", "effluent.cod"): (0, 0.7),
}
_HIGHEST_EFFLUENT = {"effluent.tss": 70, "effluent.cod": 200, "effluent.bod": 60}
_REVIEWED_DAYS = 60
_NO_AIR = 0.7  # g/m³ of oxygen, the most that a probe reads in a tank without air


def review(history: History, unmapped: list[str]) -> list[Finding]:
    """All that `twin check` has to say of a plant and its data.

    `unmapped` has what was said while the data were read.
    """
    plant = history.plant
    medians = {name: float(np.median(samples.value)) for name, samples in history.signals.items()}
    flows = list(_flows(plant, medians))
    found = [
        *(Finding("warning", text) for text in unmapped),
        *flows,
        *_ratios(plant.values | medians),
        *design_findings(plant, medians),
    ]
    found += [*_gaps(history), *_oddities(history, medians), *_undriven(history, medians)] if history.signals else []
    for name in plant.limits:
        if not (plant.is_modelled(name) or plant.is_input(name)) and name not in medians:
            text = f"{plant.model.name} has no {name} and no data hold it, so its limit is not watched."
            found.append(Finding("warning", f"{text} Measure it, or choose another model."))
    for name in dict.fromkeys(inlet_of(rule) for rule in plant.rules if rule.keys.removal):
        if history.signals and not len(history[name]):
            text = f"A rule on removal needs results for {name}, and the data have none."
            found.append(Finding("warning", f"{text} Measure it, or give the influent's column that signal."))
    if history.signals and not flows:
        found += [*_balances(history, medians), *_next_measurement(history)]
    if not plant.limits:
        found.append(Finding("note", "There are no [limits], so the twin cannot tell you about risk. Add the permit."))
    return sorted(found, key=lambda finding: finding.level != "warning")


def _flows(plant: Plant, medians: dict[str, float]) -> Iterator[Finding]:
    for name, median in medians.items():
        by_ratio = plant.values.get(f"{plant.signals[name].place}.ratio", 0) * plant.values["influent.flow"]
        expected = plant.values.get("influent.flow" if name == "effluent.flow" else name, by_ratio)
        if plant.signals[name].quantity == "flow" and expected and median > 0 and not 1 / 3 < expected / median < 3:
            unit = next((unit for unit, factor in FLOW_UNITS.items() if 0.55 < expected / median / factor < 1.8), None)
            remedy = f'That looks like {unit}: give it unit = "{unit}" under [signals].' if unit else "Check its unit."
            yield Finding(
                "warning",
                f"{name} is about {median:,.0f} m³/d in the data and {expected:,.0f} m³/d in the plant file. {remedy}",
            )


def _ratios(values: dict[str, float]) -> Iterator[Finding]:
    for (top, bottom), (low, high) in _RATIOS.items():
        if values.get(top) and values.get(bottom) and not low <= (ratio := values[top] / values[bottom]) <= high:
            remedy = "Check the units, and whether the columns are swapped."
            yield Finding(
                "warning",
                f"The ratio of {top} to {bottom} is {ratio:.2g}, where {low:g} to {high:g} is usual. {remedy}",
            )


def _oddities(history: History, medians: dict[str, float]) -> Iterator[Finding]:
    for name, highest in _HIGHEST_EFFLUENT.items():
        if medians.get(name, 0) > highest:
            yield Finding(
                "warning", f"{name} is about {medians[name]:,.0f}, too much for treated water. Check its column."
            )
    for name, samples in history.signals.items():
        signal = history.plant.signals[name]
        sampled = signal.place in ("influent", "effluent") and signal.quantity not in history.plant.model.components
        if sampled and 0.2 < (share := np.mean(samples.value == 0)) < 1:
            yield Finding(
                "warning", f"{share:.0%} of {name} is exactly 0. If that means no reading, leave those cells empty."
            )
    if len(rain := history[RAIN]):
        total = is_running_total(rain, history.plant.options(RAIN).sample)
        read, other = ("a gauge's running total", "interval") if total else ("the depth in each interval", "total")
        depth = np.nansum(measured_rain(history, np.arange(rain.time[0] - DAY, rain.end[-1] + DAY, HOUR)))
        yield Finding("note", f'{RAIN} is read as {read}: {depth:,.0f} mm in all. If not, give it sample = "{other}".')
    last, age = day_of(history.span[1] - 1, history.plant.zone), (time.time() - history.span[1]) / DAY
    if age > 14 or age < -31:
        text = "A live twin needs recent ones; `twin backtest` takes any." if age > 0 else "That is in the future."
        yield Finding("note" if age > 0 else "warning", f"The data end on {last}. {text}")


def _undriven(history: History, medians: dict[str, float]) -> Iterator[Finding]:
    """Measurements that the plant file must say more about before they can drive the model."""
    plant = history.plant
    for name in (f"{pump}.flow" for pump in plant.sheet.wasting):
        if question := open_question(plant, name, history[name]):
            yield Finding("warning", question)
    for tank in plant.sheet.cells:
        oxygen = plant.signals[f"{tank}.oxygen"]
        aired = any(x in plant.values or x in plant.controlled or drives(history, x) for x in oxygen.rivals)
        if not aired and medians.get(oxygen.name, 0) > _NO_AIR:
            text = f"{oxygen.name} is about {medians[oxygen.name]:.2g} g/m³, but the plant file gives {tank} no air."
            yield Finding("warning", f"{text} If it is aerated, give it `oxygen`.")


def _gaps(history: History) -> Iterator[Finding]:
    zone, flagged = history.plant.zone, checked(history)[0]
    for name, samples in flagged.signals.items():
        steps = samples.time[1:] - samples.end[:-1]
        longest = max(DAY, 4 * np.median(np.diff(samples.time))) if len(steps) else np.inf
        if count := int(np.count_nonzero(steps > longest)):
            start = day_of(samples.end[steps.argmax()], zone)
            text = (
                f"{name} has {count} gap{'s' * (count > 1)}; the longest is {steps.max() / DAY:.0f} days from {start}."
            )
            yield Finding("warning" if steps.max() > 14 * DAY else "note", text)
        if share := np.isfinite(samples.flagged).mean():
            text = f"{share:.1%} of {name} is out of range, stuck or spiking, and is kept out of fits."
            yield Finding("warning", f"{text} Check its unit and probe.") if share > 0.1 else Finding("note", text)


def _balances(history: History, medians: dict[str, float]) -> Iterator[Finding]:
    """The model's steady state under the mean inputs closes both balances, so the measurements are held against it."""
    plant = history.plant
    solids = [f"{tank}.tss" for tank in plant.sheet.cells if f"{tank}.tss" in medians]
    run = steady(Simulator(plant.with_values(mean_inputs(checked(history)[0].whole()))), [*solids, "effluent.tn"])
    for name in solids if not run.failed.any() else ():
        if not 0.6 < medians[name] / (expected := run.signals[name].item()) < 1.6:
            text = f"{name} is {medians[name]:,.4g} g/m³, but the load and wasting give {expected:,.0f} g/m³."
            yield Finding("warning", f"The solids balance does not close: {text} Check the waste flow and the unit.")
    entering = medians.get("influent.tn", medians.get("influent.tkn"))
    leaving = medians.get("effluent.tn", medians.get("effluent.no3", 0) + medians.get("effluent.nh4", 0))
    if entering and leaving and not run.failed.any():
        expected = run.signals["effluent.tn"].item()
        if leaving > entering or abs(leaving - expected) > 0.25 * entering:
            text = (
                f"of {entering:.3g} g/m³ of nitrogen, {leaving:.3g} leave, but this layout would leave {expected:.3g}."
            )
            yield Finding("warning", f"The nitrogen balance does not close: {text} Check recycles, oxygen and units.")


def _next_measurement(history: History) -> Iterator[Finding]:
    for wanted in ("flow",), ("cod", "bod"), ("tn", "tkn", "nh4"), ("temperature",):
        named = [f"influent.{quantity}" for quantity in wanted] + ["effluent.flow"] * (wanted == ("flow",))
        components = (
            any(f"influent.{name}" in history.signals for name in history.plant.model.components) and len(wanted) > 1
        )
        if not components and not set(named) & set(history.signals):
            yield Finding(
                "note", f"Nothing measures {named[0]}, so its typical value stands in. Measuring it would help."
            )
    if not fitted_signals(history):
        yield Finding("warning", "The data hold no output, so nothing can be calibrated. Measure effluent.nh4 first.")
        return
    known = _last_days(studies.sound(history))
    if fitted_signals(known):
        best = most_informative(experiment_on(known, steady_state=known.span[1] - known.span[0] < 2 * DAY))
        yield Finding("note", f"Of further measurements, a daily {best} would help the calibration most.")


def _last_days(history: History) -> History:
    start = max(history[name].time[-1] for name in history.outputs) - _REVIEWED_DAYS * DAY if history.outputs else 0
    kept = {
        name: samples.between(start, start + (_REVIEWED_DAYS + 1) * DAY) for name, samples in history.signals.items()
    }
    return History(history.plant, {name: samples for name, samples in kept.items() if len(samples)})
