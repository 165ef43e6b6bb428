"""Coverage-guided fuzzing of the payload, line-protocol and Sparkplug parsers, up to the gate.

A parser may refuse a message, but only with a reason. Each point that it gives must be admitted or counted.
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["connectors", "twin.history"]):
    from connectors.mqtt.sparkplug import Sparkplug
    from connectors.payloads import points_in
    from connectors.points import EARLIEST, LATEST, SourceError
    from connectors.sources import Delivery
    from twin.history.gate import Gate

from benchmarks.targets import report
from tests.support.plants import START, plant_of
from tests.support.sparkplug import double, payload

LIMITS = "-max_total_time=120", "-timeout=5", "-rss_limit_mb=1024", "-max_len=4096", "-seed=1"
PLANT, NH4 = plant_of(timezone="Europe/Berlin"), "aerobic.nh4"
BIRTH = payload(int(START), 0, double(NH4, 1.5, (2, 1)))
DOCUMENTS = [
    "<2,5",
    {"time": "2024-01-01T00:00:00+01:00", "value": 1.5, "unit": "mg/L", "quality": 192, "issued": START},
    {"timestamp": START * 1000, "values": [{"id": NH4, "v": 1, "q": True, "t": START}]},
    {"name": "plant", "tags": {"tank": "1"}, "fields": {NH4: 2, "Quality": "OK (0x0)"}, "timestamp": START},
    {"MessageType": "ua-data", "Messages": [{"Payload": {NH4: {"Value": 1, "StatusCode": {"Code": 0}}}}]},
]
SEEDS = {
    "payloads": [json.dumps(x).encode() for x in DOCUMENTS],
    "lines": [f'plant,tank=a\\ b {NH4}=1.5,n=2i,s="<0.5",on=t {START:.0f}000000000\n# a\nplant {NH4}=1'.encode()],
    "sparkplug": [BIRTH, payload(int(START), 1, [(2, 1), (13, 2.5)])],
}


def check(kind, data):
    topic = "spBv1.0/g/NDATA/n" if kind == "sparkplug" else "twin/in/aerobic/nh4"
    try:
        if kind == "sparkplug":
            (node := Sparkplug()).points("spBv1.0/g/NBIRTH/n", BIRTH)
            points = node.points(topic, data) + node.points("spBv1.0/g/NBIRTH/n", data)
        else:
            points = points_in(data, PLANT.zone, START)
            assert points or b"ua-" in data
    except SourceError:
        return
    refused, delivery = [], Delivery(points, START, topic, NH4 * (kind == "payloads"))
    found = Gate(PLANT).admit(delivery, START, lambda index, _: refused.append(index))
    assert sorted([*found, *refused]) == list(range(len(points)))
    assert all(math.isfinite(x.value) and not (x.time < EARLIEST or x.time > LATEST) for x in found.values())


if __name__ == "__main__" and sys.argv[1:]:
    kind = sys.argv.pop(1)
    atheris.Setup(sys.argv, lambda data: check(kind, data))
    atheris.Fuzz()
elif __name__ == "__main__":
    for name, seeds in SEEDS.items():
        with tempfile.TemporaryDirectory() as folder:
            for i, seed in enumerate(seeds):
                Path(folder, str(i)).write_bytes(seed)
            command = sys.executable, "-m", __spec__.name, name, folder, f"-artifact_prefix={folder}/", *LIMITS
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        print(done.stdout[-2000:] + done.stderr[-2000:] if done.returncode else done.stderr.splitlines()[-1])
        report(f"{name}: crashes, hangs or points unaccounted for", int(done.returncode != 0), at_most=0)
