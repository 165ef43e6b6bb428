"""The digesters of Muscatine, Iowa, fed by their metered streams. The water line is the shared file's stand-in."""

import tomllib

from tests.support.plants import SHARED, history_of
from twin.plant.file import build_plant

FOLDER = SHARED / "data/muscatine"
# Medians of the record. The grease has no analysis, so its solids are a guess.
FEEDS = {"feed_primary": (55, 28_000), "feed_was": (28, 32_000), "feed_waste": (60, 55_000), "grease": (50, 20_000)}


def muscatine(digester=True):
    file = tomllib.loads((FOLDER / "plant.toml").read_text(encoding="utf-8"))
    if digester:
        file["ignore"] = [x for x in file["ignore"] if x.startswith(("digester1", "digester2"))]
        file["units"]["digester"] = {"kind": "digester", "volume": 3250, "to": "waste"}
        file["streams"] = {
            name: {"to": "digester", "typical": {"flow": q, "vs": vs}} for name, (q, vs) in FEEDS.items()
        }
    return history_of(build_plant(file, FOLDER / "plant.toml"), FOLDER / "daily.csv")
