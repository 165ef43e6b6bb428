"""A plant that differs from its file, on which one thing changes for the last ten days of its record."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tests.support.misdescribed import Misdescribed

# Each cause, and the signal that an operator would ask about.
CAUSES = {
    "influent.temperature": "effluent.nh4",
    "aerobic.oxygen": "effluent.nh4",
    "was.flow": "aerobic.tss",
    "influent.nh4": "effluent.tn",
    "mu_A": "effluent.nh4",
}


@dataclass(frozen=True)
class Changed(Misdescribed):
    cause: str = "aerobic.oxygen"

    def _step(self, count, before, after):
        return np.where(np.arange(count) < 96 * (self.days - 10), before, after)

    @cached_property
    def _inputs(self):
        inputs = super()._inputs
        series, factors, count = dict(inputs.series), dict(inputs.factors), len(inputs.times)
        if self.cause == "influent.temperature":
            series[self.cause] = series[self.cause] - self._step(count, 0, 5)
        if self.cause == "influent.nh4":
            series["influent.S_NH"] = series["influent.S_NH"] * self._step(count, 1, 1.5)
        if self.cause == "mu_A":
            factors["mu_A"] = factors["mu_A"] * self._step(count, 1, 0.6)
        return replace(inputs, series=series, factors=factors)

    @cached_property
    def _settings(self):
        """The staff's own smaller changes go on."""
        settings = dict(super()._settings)
        if factor := {"aerobic.oxygen": 0.3, "was.flow": 2.5}.get(self.cause):
            settings[self.cause] = settings[self.cause] * self._step(len(settings[self.cause]), 1, factor)
        return settings
