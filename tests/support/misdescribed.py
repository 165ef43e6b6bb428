"""Seeded plants that differ from their files as real ones do, with their records and their true answers."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.support.plants import plant_of
from twin.demo.world import simulated_influent
from twin.history.clock import DAY, day_index, grid, midnights
from twin.plant.catalogue import ENERGY
from twin.simulation.simulator import Inputs, Simulator
from twin.simulation.steady import settled

SEASON = 84  # days
_NOISE = {"cod": 0.05, "bod": 0.1, "tss": 0.07, "nh4": 0.05, "no3": 0.05, "tn": 0.05}
_FILE = {"aerobic": {"volume": 3600}, "clarifier": {"area": 1400}}


@dataclass(frozen=True)
class Faults:
    """The true value over the one that the staff see. The defaults describe the plant rightly."""

    wasting: float = 1.0
    recycle: float = 1.0
    nitrogen: float = 1.0
    organics: float = 1.0
    volume: float = 1.0
    oxygen: tuple = (1.0,)  # along the lane, in as many tanks
    growth: float = 1.0  # of the nitrifiers
    bod: float = 1.0  # the lab's effluent BOD over the model's
    probe: float = 1.0  # the nitrate probe's reading


def faults_of(seed):
    """Each fault comes with even odds, in either direction."""
    random = np.random.default_rng([seed, 1])

    def maybe(low, high):
        return float(np.exp(random.choice([-1, 1]) * random.uniform(low, high) * (random.random() < 0.5)))

    lane = (1.0,) if random.random() < 0.4 else (random.uniform(0.35, 0.8), random.uniform(0.6, 1.0), 1.0)
    sizes = [(0.2, 0.4), (0.3, 0.6), (0.1, 0.2), (0.1, 0.2), (0.05, 0.15)]
    oxygen = tuple(maybe(0.2, 0.5) * np.array(lane))
    return Faults(*(maybe(*x) for x in sizes), oxygen, maybe(0.1, 0.25), random.uniform(0.6, 1.8), maybe(0.2, 0.4))


@dataclass(frozen=True)
class Misdescribed:
    """`days` are on record, and a season follows. The staff change the oxygen and the wasting every few weeks."""

    seed: int
    faults: Faults = Faults()
    probes: bool = True
    days: int = 140
    inhibition: tuple = (0, 1.0)  # the day from which the nitrifiers grow at this share of their rate
    poisoning: tuple = (0, 0)  # the days between which they all but stop
    dosed: bool = False  # it has a carbon dose, which has never run
    ahead: int = SEASON  # days for which its future is known

    @cached_property
    def plant(self):
        return plant_of(units=_FILE, limits={"effluent.nh4": 3}, doses=self._doses)

    @property
    def _doses(self):
        return {"carbon": {"to": "anoxic", "chemical": "carbon", "dose": 0}} if self.dosed else {}

    @cached_property
    def first(self):
        return date(2023, 1, 2) + timedelta(7 * int(np.random.default_rng([self.seed, 2]).integers(52)))

    def write(self, folder):
        """What the staff record."""
        random, signals, count = np.random.default_rng([self.seed, 3]), self._past.signals, 96 * self.days
        lab = pd.DataFrame({"time": pd.date_range(self.first, periods=self.days).strftime("%Y-%m-%d")})
        for name in [f"{place}.{q}" for place in ("influent", "effluent") for q in _NOISE] + ["aerobic.tss"]:
            place, quantity = name.split(".")
            hidden = {"nh4": self.faults.nitrogen, "tn": self.faults.nitrogen}.get(quantity, self.faults.organics)
            seen = 1 / hidden if place == "influent" else self.faults.bod if name == "effluent.bod" else 1
            lab[name] = seen * self._daily(signals, name) * np.exp(_NOISE[quantity] * random.standard_normal(self.days))
            lab.loc[random.random(self.days) < 0.25, name] = np.nan
        online = pd.DataFrame({"time": pd.date_range(self.first, periods=count, freq="15min")})
        for name in "influent.flow", "influent.temperature":
            online[name] = self._inputs.series[name][:count]
        online = online.assign(**{name: x[:count] for name, x in self._settings.items() if name != "internal.ratio"})
        for name, factor in {"aerobic.nh4": 1, "aerobic.no3": self.faults.probe}.items() if self.probes else ():
            noisy = factor * signals[self._true(name)][0, :count] * (1 + 0.03 * random.standard_normal(count))
            online[name] = np.maximum(noisy + 0.03 * random.standard_normal(count), 0.01)
        lab.drop(columns="influent.no3").round(2).to_csv(folder / "lab.csv", index=False)
        online.round({name: 3 for name in online if name != "time"}).to_csv(folder / "online.csv", index=False)
        return folder / "lab.csv", folder / "online.csv"

    @cached_property
    def today(self):
        return {name: float(x[-1]) for name, x in self._settings.items()}

    def future(self, settings, days=SEASON, load=1.0, growth=1.0):
        """The true daily means and `energy`, by candidate and day. A setting is a number, or one for each."""
        inputs = self._inputs.between(self._edges[self.days] / DAY, self._edges[self.days + days] / DAY)
        loads = {f"influent.{c}": np.full(1, load) for c in self.plant.model.components if c != "S_ALK"}
        loads["influent.flow"] = np.reshape(growth, (-1, 1))
        given = {name: np.reshape(x, (-1, 1)).astype(float) for name, x in (self.today | settings).items()}
        run = self._run(self._past.state, inputs.scaled(loads), given)
        found = {name: self._daily(run.signals, name) for name in ("effluent.nh4", "effluent.tn", "aerobic.tss")}
        energy = sum(run.signals[name] for name in ENERGY)[:, :-1].reshape(-1, days, 96).mean(axis=2)
        return {name: np.atleast_2d(x) for name, x in found.items()} | {"energy": energy}

    @cached_property
    def _simulator(self):
        count, volume = len(self.faults.oxygen), self.faults.volume
        lane = [f"aerobic{i + 1}" for i in range(count)]
        tanks = {
            name: {"kind": "tank", "volume": volume * 3600 / count, "oxygen": 2 * share, "to": to}
            for name, to, share in zip(lane, [*lane[1:], "clarifier"], self.faults.oxygen)
        }
        units = _FILE | tanks | {"aerobic": None, "anoxic": {"volume": volume * 1500, "to": lane[0]}}
        pumps = {"internal": {"from": lane[-1]}, "was": {"flow": 170 * self.faults.wasting}}
        return Simulator(
            plant_of(units=units, pumps=pumps, doses=self._doses, parameters={"mu_A": 0.5 * self.faults.growth})
        )

    @cached_property
    def _edges(self):
        return midnights(self.first, self.first + timedelta(self.days + self.ahead), self.plant.zone)

    @cached_property
    def _inputs(self):
        random, times = np.random.default_rng([self.seed, 4]), grid(self._edges[0], self._edges[-1])
        inputs, day = simulated_influent(self.plant, times, self._edges, random), day_index(times, self._edges)
        season = 2 + 4 * np.cos(2 * np.pi * (self.first.timetuple().tm_yday + day - 220) / 365)
        drift = np.exp(lfilter([0.008], [1, -0.98], random.standard_normal(len(self._edges))))[day]
        factors = {"mu_A": drift * np.where(day >= self.inhibition[0], self.inhibition[1], 1)}
        since = (times - times[0]) / DAY
        factors["mu_A"] *= np.where((since > self.poisoning[0]) & (since < self.poisoning[1]), 0.08, 1)
        for name in inputs.series:
            if name not in ("influent.flow", "influent.temperature", "influent.S_ALK"):
                factors[name] = np.full(1, self.faults.nitrogen if "_N" in name else self.faults.organics)
        series = {**inputs.series, "influent.temperature": inputs.series["influent.temperature"] + season}
        return Inputs(inputs.times, series, factors)

    @cached_property
    def _settings(self):
        random, steps = np.random.default_rng([self.seed, 5]), np.arange(96 * self.days + 1)
        oxygen, wasting = (np.minimum(steps, steps[-1] - 96 * 14) // (96 * every) for every in (17, 26))
        return {
            "aerobic.oxygen": random.uniform(1.4, 2.6, oxygen[-1] + 1)[oxygen].round(2),
            "was.flow": random.uniform(110, 170, wasting[-1] + 1)[wasting].round(),
            "internal.ratio": np.full(len(steps), 3.0),
        }

    @cached_property
    def _past(self):
        inputs = self._inputs.between(self._edges[0] / DAY, self._edges[self.days] / DAY)
        return self._run(settled(self._simulator).state, inputs, self._settings)

    def _run(self, state, inputs, seen):
        true = {f"aerobic{i + 1}.oxygen": x * seen["aerobic.oxygen"] for i, x in enumerate(self.faults.oxygen)}
        true["was.flow"] = self.faults.wasting * seen["was.flow"]
        true["internal.ratio"] = self.faults.recycle * seen["internal.ratio"]
        true |= {name: x for name, x in seen.items() if name == "carbon.dose"}
        for tank in self._simulator.plant.sheet.cells if "in_service" in seen else ():
            true[f"{tank}.in_service"] = seen["in_service"]
        sampled = [self._true(f"{place}.{q}") for place in ("influent", "effluent", "aerobic") for q in _NOISE]
        inputs = replace(inputs, series={**inputs.series, **true})
        return self._simulator.run(state, inputs, [*sampled, *ENERGY, "influent.flow"], tolerance=5e-3)

    def _true(self, name):
        return name.replace("aerobic", f"aerobic{len(self.faults.oxygen)}")

    def _daily(self, signals, name):
        values, flow = (
            x[:, :-1].reshape(len(x), -1, 96) for x in (signals[self._true(name)], signals["influent.flow"])
        )
        return np.squeeze((values * flow).sum(axis=2) / flow.sum(axis=2))


SEVEN_WEEKS = Misdescribed(0, Faults(wasting=1.3, recycle=0.6, nitrogen=1.15, oxygen=(0.4, 0.65, 1), bod=2), days=49)
