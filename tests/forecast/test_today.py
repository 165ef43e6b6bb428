import numpy as np
import pytest

from tests.support.plants import START, plant_of, series
from twin.arrays import P05, P50, P95
from twin.forecast.today import with_today
from twin.history.clock import DAY, HOUR

EDGES = START + DAY * np.arange(8)


def at_six_in_the_evening(values, step):
    samples = series(plant_of(), {"effluent.nh4": values}, step)["effluent.nh4"]
    return with_today(samples, EDGES, START + HOUR * np.arange(19, 48), np.tile([0, 4, 12], (29, 1)))


@pytest.mark.parametrize("per_hour", [1, 4, 60])
def test_hours_count_alike_however_often_the_probe_reads(per_hour):
    found = at_six_in_the_evening(np.full(18 * per_hour, 8.0), HOUR / per_hour)
    assert found[[P05, P50, P95]] == pytest.approx([6, 7, 9])
    assert np.all(np.diff(found) >= 0)
