"""The forecast of the influent's flow. Its model is the runoff alone, so its discrepancy forecasts the dry weather."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Array
from twin.forecast import draws
from twin.forecast.discrepancy import Discrepancy
from twin.forecast.season import inflow
from twin.history.clock import DAY, window_means
from twin.history.history import History
from twin.influent.drive import Drive, inflow_of
from twin.plant.catalogue import INFLOW
from twin.simulation.simulator import Inputs

_PLANNED = 0.98  # of a day


@dataclass(frozen=True)
class Inflow:
    known: History
    drive: Drive

    def past(self, edges: Array) -> tuple[Array, Array]:
        """By day: as metered, and with the runoff as its only change."""
        runoff = self.drive.runoff.means(edges)[0] if self.drive.runoff else np.zeros(len(edges) - 1)
        return self.known.daily_means(INFLOW, edges, inflow_of(self.known)), self._usual_dry_flow + runoff

    def coming(self, inputs: Inputs, edges: Array) -> Array:
        """The daily means as metered, by member and day. Up to the inputs' start, today is as it has been."""
        times = inputs.times * DAY
        behind = (self.drive.times >= edges[0]) & (self.drive.times < times[0] - 1)
        ahead = np.broadcast_to(inflow(inputs), (draws.MEMBERS, len(times)))
        flows = np.hstack([np.tile(self.drive.flow.values[behind], (draws.MEMBERS, 1)), ahead])
        return window_means(np.append(self.drive.times[behind], times), flows, np.ones(1), edges[:-1], edges[1:])

    def centres(self, discrepancy: Discrepancy, usual: Array, planned: Array, edges: Array) -> Array:
        """By path and day, before their scatter. A planned day has its plan. The drive covers the `edges`."""
        if np.isnan(discrepancy.levels[0]):
            return draws.by_path(planned)
        series = np.array([self._dry_flow, self.drive.flow.measured])
        dry, stated = window_means(self.drive.times, series, np.ones(1), edges[:-1], edges[1:])
        later = 0, usual.shape[1] - len(dry)
        dry = np.pad(dry, later, mode="mean")
        stated = np.pad(stated, later)
        wet = usual + (self._usual_dry_flow - dry)
        centres = discrepancy.centres(wet, wet, len(dry)) * draws.by_path((planned + 1e-9) / (usual + 1e-9))
        return np.where(stated > _PLANNED, draws.by_path(planned), centres)

    @cached_property
    def _dry_flow(self) -> Array:
        return self.drive.flow.values - (self.drive.runoff.at(self.drive.times) if self.drive.runoff else 0)

    @cached_property
    def _usual_dry_flow(self) -> float:
        return float(np.median(self._dry_flow))
