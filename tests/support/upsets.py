"""A poisoning, as the running service meets it."""

from dataclasses import replace

import numpy as np

from tests.support.clockwork import Clockwork
from tests.support.misdescribed import Misdescribed, faults_of
from tests.support.plants import history_of
from twin.history.clock import DAY, HOUR, start_of

LIMIT = 3


class Poisoned:
    """The nitrifiers stop for three days. Without a `lab`, no effluent result comes from then on."""

    def __init__(self, seed, folder, lab=True, days=21):
        world = Misdescribed(seed, faults_of(seed), days=days + 9, poisoning=(days + 0.4, days + 3.4))
        history, self.start = (
            history_of(world.plant, *world.write(folder)),
            start_of(world.first, world.plant.zone) + days * DAY,
        )
        ended = {name: x.between(0, self.start) for name, x in history.signals.items() if name.startswith("effluent")}
        history = history if lab else replace(history, signals=history.signals | ended)
        probe = history["aerobic.nh4"].between(self.start + 0.4 * DAY, self.start + 9 * DAY)
        self.passed = probe.time[probe.value > LIMIT][0]
        recovered = history.daily_means("aerobic.nh4", self.start + DAY * np.arange(4, 10)) < LIMIT / 2
        self.recovered = self.start + DAY * (4 + recovered.argmax()) if recovered.any() else None
        self.works = Clockwork(world.plant, folder, self.start + HOUR, history)

    def risk_at(self, time):
        return self.works.tick(time)["risks"]["effluent.nh4"]
