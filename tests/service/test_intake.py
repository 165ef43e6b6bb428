import pytest

from connectors.points import Point
from tests.support.plants import plant_of
from twin.service.intake import Intake

SIGNALS = {
    "effluent.nh4": {"tag": "NH4", "topic": "spBv1.0/G/DDATA/N/outlet"},
    "influent.no3": {"topic": "inlet/no3"},
    "effluent.no3": {"tag": "no3"},
    "aerobic.oxygen": {"tag": "do", "where": {"tank": "2"}},
    "anoxic.oxygen": {"tag": "do", "where": {"tank": "1"}},
    "aerobic.tss": {"tag": "tank.solids"},
}


@pytest.mark.parametrize(
    ("key", "topic", "tags", "signal"),
    [
        ("NH4", "spBv1.0/G/DBIRTH/N/outlet", {}, "effluent.nh4"),
        ("NH4", "spBv1.0/G/DDATA/N/inlet", {}, None),
        ("NH4", None, {}, "effluent.nh4"),
        ("no3", "inlet/no3", {}, "influent.no3"),
        ("no3", "gateway", {}, "effluent.no3"),
        ("do", None, {"tank": "1"}, "anoxic.oxygen"),
        ("do", None, {"tank": "3"}, None),
        ("solids", "telegraf", {"measurement": "tank"}, "aerobic.tss"),
        (" Effluent.TN", None, {}, "effluent.tn"),
    ],
)
def test_a_point_finds_its_own_signal_only(key, topic, tags, signal):
    assert Intake(plant_of(signals=SIGNALS)).signal_of(Point(key, 0, 1, tags=tags), topic, alone=True) == signal
