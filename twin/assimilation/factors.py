"""The ways in which a plant may differ from its file and its meters. Each is a factor whose logarithm wanders."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from twin.arrays import Array
from twin.influent.loads import carriers
from twin.models.expression import names_in
from twin.models.model import Model
from twin.plant.catalogue import parts
from twin.plant.instruments import Instrument
from twin.plant.plant import Plant
from twin.plant.readings import PLUG_FLOW, may_be_a_lane

# Each is the standard deviation of a factor's logarithm before any data, and the days over which it wanders that far.
_LOADS = {"organic": (0.1, 300), "nitrogen": (0.12, 300), "phosphorus": (0.2, 100), "inert": (0.7, 200)}
_SHOCKS = {"load": 0.25, "oxygen": 0.5, "rate": 1.2, "unit": 0.8}
_MINERALS, _AIR = (0.35, 400), (0.8, 2000)
_MOST_TRANSFER = np.log(2)  # by which diffusers may differ from their description
_PASSING_LOAD, _PASSING_OXYGEN = (0.03, 3), (0.1, 3)
_PASSING_WASTE = 0.15, 5  # each truck brings something else
_OXYGEN = 0.45, 150  # one probe stands for a whole lane
_MIXING = 0.6, 1000
_WASTING, _RECYCLE, _DOSE = (0.25, 400), (0.3, 400), (0.4, 400)
_RETURN = 0.08, 200  # it is usually metered, and a looser one lets a sludge blanket explain any MLSS
_RESPONSE, _FLOW_RESPONSE = (0.4, 50), (0.3, 300)
_SAMPLING_ERROR = 0.5  # of a load's daily departure, before any data
_PARAMETER_DAYS = {"fast": 60, "slow": 200}
# Lab methods for nitrogen and solids are tight, as a level that they explained away would spoil every what-if.
_LAB = {
    **dict.fromkeys(("bod", "cbod"), (0.5, 2000)),
    "nh4": (0.2, 60),
    "no3": (0.1, 100),
    "cod": (0.1, 100),
    **dict.fromkeys(("tn", "tin"), (0.05, 100)),
    "tss": (0.05, 100),
}
_OTHER_LAB, _PROBE = (0.15, 60), (0.35, 100)
# These stand for what the model assumes too: the carbon dioxide, the blowers' efficiency, and where a blanket ends.
_ANY_INSTRUMENT = {"ph": (0.04, 300), "aeration_energy": (0.35, 1000), "blanket": (0.4, 200)}
_ANY_INSTRUMENT |= dict.fromkeys(("gas", "methane"), (0.12, 500))  # a meter may show wet gas, or warm

INSTRUMENT = "the probe or lab method against another"
Kind = Literal["input", "passing", "response", "parameter", "reading"]


@dataclass(frozen=True)
class Factor:
    """A `response` is a power of an input's daily departure from the usual, which it cancels at -1."""

    name: str  # under which the store keeps it, so a new one takes a migration
    kind: Kind
    targets: Mapping[str, float]  # what it multiplies, each with the factor's power
    spread: float
    memory: float  # days
    centre: float = 0.0
    departure: str = ""  # to which it is the response
    sentence: str = ""  # the finding that it differs from 1
    subject: str = ""  # of the finding that it has changed
    check: str = ""  # what to look at, after either
    witnesses: tuple[str, ...] = ()  # of a reading: the factors of the other kind of instrument for its quantity
    partners: tuple[str, ...] = ()  # of a parameter: what else acts on the same rate
    meters: tuple[str, ...] = ()  # of air: the series whose readings take what lies beyond the diffusers' reach
    shock: float = 0.0  # the standard deviation by which it may leap in an upset


def factors_of(plant: Plant, instruments: Mapping[str, Instrument], parameters: Mapping[str, float]) -> list[Factor]:
    """`instruments` are by the series that each reads. `parameters` are those in force."""
    found = *_influent(plant), *_aeration(plant), *_pumps(plant), *_parameters(plant, parameters)
    meters = {series: x for series, x in instruments.items() if plant.signals[x.signal].quantity == "airflow"}
    others = {series: x for series, x in instruments.items() if series not in meters}
    return [factor for factor in (*found, *_air(plant, meters), *_readings(plant, others)) if factor.targets]


def multipliers(
    factors: Sequence[Factor], logs: Array, days: Array, departures: Mapping[str, Array]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """By member and time: what multiplies each input or parameter in force, and each reading.

    `logs` is by factor, member and day, and `departures` by day. `days` has the day of each time.
    """
    inputs: dict[str, Array] = {}
    readings: dict[str, Array] = {}
    for factor, values in zip(factors, logs):
        values = values - factor.centre if factor.kind == "parameter" else values
        values = values * departures[factor.departure] if factor.departure else values
        if factor.meters:
            possible = values.clip(-_MOST_TRANSFER, _MOST_TRANSFER)
            readings |= dict.fromkeys(factor.meters, values - possible)
            values = possible
        table = readings if factor.kind == "reading" else inputs
        for name, power in factor.targets.items():
            table[name] = table.get(name, 0.0) + power * values

    def by_time(table: dict[str, Array]) -> dict[str, Array]:
        return {name: np.exp(x)[:, days] if x.shape[1] > 1 else np.exp(x) for name, x in table.items()}

    return by_time(inputs), by_time(readings)


def _influent(plant: Plant) -> Iterator[Factor]:
    water = {"influent.flow": 1.0} | {f"influent.{name}": -1.0 for name in plant.model.components}
    yield Factor("response to flow", "response", water, *_FLOW_RESPONSE, departure="flow")
    loads = {load: dict.fromkeys(names, 1.0) for load, names in carriers(plant.model).items()}
    yield Factor("inert load", "input", (inert := loads.pop("inert")), *_LOADS["inert"])
    minerals = loads.pop("mineral")
    minerals = {} if plant.benchmark else minerals
    sentence = "The sewage brings about {amount} {more} mineral solids than the plant file has"
    yield Factor("mineral load", "input", minerals, *_MINERALS, sentence=sentence, check="the influent's VSS")
    for load, targets in loads.items():
        sentence = f"The {load} load is about {{amount}} {{higher}} than the influent's samples show"
        check = "the sampler, and any return liquor that enters behind it"
        if load == "organic":  # it shows mostly in the amount of sludge, as wasting does
            check = "the wasting's meter and the sampler"
            sentence = "Either the wasting flow is wrong, or the organic load is about {amount} {higher} than sampled"
        yield Factor(f"{load} load", "input", targets, *_LOADS[load], sentence=sentence, check=check)
        yield Factor(f"passing {load} load", "passing", targets, *_PASSING_LOAD, shock=_SHOCKS["load"])
        sampled = targets | inert | minerals if load == "organic" else targets
        yield Factor(f"response to {load} load", "response", sampled, *_RESPONSE, -_SAMPLING_ERROR, load)


def _aeration(plant: Plant) -> Iterator[Factor]:
    settings = [plant.signals[name] for name in plant.settings if plant.signals[name].place in plant.sheet.cells]
    held = {x.name: 1.0 for x in settings if x.quantity == "oxygen"}
    targets = held | {f"{name}.setpoint": 1.0 for name, x in plant.file.controllers.items() if x.measure in held}
    targets |= {x.name: 1 / 3 for x in settings if x.rivals and x.name not in held}  # oxygen answers air threefold
    sentence = "The sludge sees about {amount} {more} oxygen than the aeration's figures say"
    yield Factor("oxygen", "input", targets, *_OXYGEN, sentence=sentence, check="the DO probes and diffusers")
    yield Factor("passing oxygen", "passing", targets, *_PASSING_OXYGEN, shock=_SHOCKS["oxygen"])
    yield Factor("response to oxygen", "response", held, *_RESPONSE, departure="oxygen")


def _air(plant: Plant, meters: Mapping[str, Instrument]) -> Iterator[Factor]:
    """Data cannot tell an air meter's error from the oxygen transfer. What diffusers can explain is theirs."""
    for place in sorted({plant.signals[x.signal].place for x in meters.values()}):
        tanks = plant.file.blowers[place].serves if place in plant.file.blowers else [place]
        sentence = f"The air for {place} is about {{amount}} {{higher}} than its load and diffusers explain"
        yield Factor(
            f"air for {place}",
            "input",
            {f"{tank}.alpha": -1.0 for tank in tanks},
            *_AIR,
            sentence=sentence,
            check="the diffusers, and the air meter's unit and lanes",
            meters=tuple(series for series, x in meters.items() if plant.signals[x.signal].place == place),
        )


def _pumps(plant: Plant) -> Iterator[Factor]:
    sheet = plant.sheet
    apart = sheet.raw | sheet.sludge_line | {name for name, x in sheet.units.items() if x.stores and not x.reacts}
    for name, pump in sheet.pumps.items():
        powers = {f"{name}.flow": 1.0, f"{name}.ratio": 1.0, f"{name}.sludge_age": -1.0, f"{name}.solids": -1.0}
        targets = {key: x for key, x in powers.items() if key in plant.signals and pump.source not in apart}
        prior = _WASTING if name in sheet.wasting else _RECYCLE if pump.source in sheet.cells else _RETURN
        what = "sludge leaves" if name in sheet.wasting else "is pumped"
        setting = plant.signals[next((key for key in powers if key in plant.values), f"{name}.flow")].label
        sentence = f"About {{amount}} {{more}} {what} than the {setting} says"
        if prior is _RECYCLE:  # it shows only in the nitrate
            sentence = f"Denitrification is as if about {{amount}} {{more}} were pumped than the {setting} says"
        yield Factor(name, "input", targets, *prior, sentence=sentence, check="that pump and its meter")
    for name, key in [
        *((x, "dose") for x in plant.file.doses),
        *((x, "vs" if x in sheet.hauled else "flow") for x in plant.file.streams),
    ]:
        sentence = f"About {{amount}} {{more}} is added than the {plant.signals[f'{name}.{key}'].label} says"
        yield Factor(name, "input", {f"{name}.{key}": 1.0}, *_DOSE, sentence=sentence, check="its rate and strength")
    for name in sheet.hauled:
        yield Factor(f"passing {name}", "passing", {f"{name}.vs": 1.0}, *_PASSING_WASTE)


def _parameters(plant: Plant, parameters: Mapping[str, float]) -> Iterator[Factor]:
    """A factor is counted from the file's value, and returns to the value in force."""
    names = list(plant.model.parameters)
    for label, unit in plant.sheet.units.items():
        names += [f"{label}.{key}" for key in unit.fitted_parameters(label, plant.values.__contains__)]
    names += [f"{stream}.degradable" for stream in plant.sheet.hauled]
    for name in names:
        parameter, given, value = plant.parameters[name], plant.value(name), plant.value(name, parameters)
        if parameter.spread and min(given, value) > 0:
            local = {f"{place}.{name}" for place in plant.sheet.places} & {*plant.values, *parameters}
            prior = parameter.spread, _PARAMETER_DAYS[parameter.drifts or "slow"], float(np.log(value / given))
            factor = Factor(name, "parameter", dict.fromkeys([name, *sorted(local)], 1.0), *prior)
            if parameter.drifts != "fast":
                yield factor
            elif name in plant.model.parameters:
                subject = parameter.about[:1].upper() + parameter.about[1:] or name
                check = "pH, alkalinity and DO, and what the sewer brings"
                yield replace(
                    factor, subject=subject, check=check, partners=_partners(plant.model, name), shock=_SHOCKS["rate"]
                )
            else:
                subject = f"The parameter for {parameter.about} ({name})"
                yield replace(
                    factor,
                    subject=subject,
                    check=plant.sheet.units[parts(name)[0]].what_to_check,
                    shock=_SHOCKS["unit"],
                )


def _partners(model: Model, parameter: str) -> tuple[str, ...]:
    rates = (names_in(process.rate) for process in model.processes.values())
    shared = {name for names in rates if parameter in names for name in names} - {parameter}
    return *sorted(shared & model.parameters.keys()), *["oxygen"] * (model.carrier("oxygen") in shared)


def _readings(plant: Plant, instruments: Mapping[str, Instrument]) -> Iterator[Factor]:
    if may_be_a_lane(plant):
        yield Factor(PLUG_FLOW, "reading", {PLUG_FLOW: 1.0}, *_MIXING)
    counts = Counter(x.signal for x in instruments.values())
    names = {x: f"reading of {x.signal}" + f" by {x.label}" * (counts[x.signal] > 1) for x in instruments.values()}
    for series, instrument in instruments.items():
        signal, lab = plant.signals[instrument.signal], instrument.is_lab
        results = f"The {instrument.label + ' ' if counts[signal.name] > 1 else ''}results for {signal.label}"
        # A solids probe is set by the lab. A sample from a pump is seldom of all that it moves.
        tight = (lab or signal.quantity == "tss") and signal.place not in plant.sheet.pumps
        prior = _ANY_INSTRUMENT.get(signal.quantity) or (_LAB.get(signal.quantity, _OTHER_LAB) if tight else _PROBE)
        sentence = f"{results} are about {{amount}} {{higher}} than the other data bear out"
        check = INSTRUMENT
        if signal.quantity in ("bod", "cbod"):  # what goes on in a bottle differs between labs
            sentence = f"{results} are about {{amount}} {{higher}} than the model's rule gives"
            check = "the method only if this is new: plants differ widely here, and Twin allows for it"
        if signal.place in plant.sheet.sludge_line and signal.quantity not in ("gas", "methane"):
            sentence = ""  # the model is too rough there to doubt a lab
        factor = Factor(names[instrument], "reading", {series: 1.0}, *prior, sentence=sentence, check=check)
        others = (x for x in names if x.is_lab != lab and plant.signals[x.signal].quantity == signal.quantity)
        yield replace(factor, witnesses=tuple(names[x] for x in others))
