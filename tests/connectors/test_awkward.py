"""Files as plants keep them: through peek, init and import."""

import csv
import io
import tomllib
from datetime import datetime
from fnmatch import fnmatch

import pytest
from typer.testing import CliRunner

from tests.support.plants import SHARED
from tests.support.servers import twin
from twin.cli.main import app

FOLDERS = [SHARED / "data" / name for name in ("awkward", "awkward-more") if (SHARED / "data" / name).is_dir()]
EXPECTED = {x: tomllib.loads((x / "expected.toml").read_text(encoding="utf-8")) for x in FOLDERS}
FILES = sorted(
    {folder / x["file"] for folder, kinds in EXPECTED.items() for entries in kinds.values() for x in entries}
)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), input="", catch_exceptions=False).stdout


def fits(name, words):
    return all(any(x in name.lower() for x in word.split("|")) for word in words)


def instant(text):
    return datetime.fromisoformat(text) if "T" in text else text


@pytest.mark.parametrize(
    "file", FILES or [pytest.param("", marks=pytest.mark.skip("../shared is absent"))], ids=lambda x: x and x.name
)
def test_each_kind(file, tmp_path):
    kinds = "check", "draft", "stored", "refusal"
    checks, drafts, stored, refusals = (
        [x for x in EXPECTED[file.parent].get(kind, []) if x["file"] == file.name] for kind in kinds
    )
    if refusals and file.parent.name == "awkward-more":
        assert fits(twin("peek", file, code=2).stderr, refusals[0]["words"])
        return
    rows = list(csv.reader(io.StringIO(run("peek", file, "--csv"))))[1:]
    for x in checks:
        (name,) = {row[1] for row in rows if fits(row[1], x["column"])}
        own = [row for row in rows if row[1] == name]
        assert (len(own), sum(bool(row[3]) for row in own)) == (x["count"], x.get("censored", 0))
        assert [(float(row[2]), row[3]) for row in own if row[0] == x["time"]] == [(x["value"], x.get("sign", ""))]
    zone, plant = next((x["timezone"] for x in stored if "timezone" in x), "UTC"), tmp_path / "plant.toml"
    run("init", file, "--layout", "mle", "--timezone", zone, "--out", plant)
    draft = tomllib.loads(plant.read_text(encoding="utf-8"))
    for x in drafts:
        for quantity, (low, high) in x.get("typical", {}).items():
            assert low <= draft["influent"]["typical"][quantity] <= high
        signals = [name for name, keys in draft["signals"].items() if "column" in x and fits(keys["tag"], x["column"])]
        assert [fnmatch(name, x.get("signal") or "") for name in signals] == [True] * bool(x.get("signal"))
    if stored:
        run("import", plant, file)
        run("export", plant, "--out", tmp_path / "all.csv")
    for x in stored:
        own = [row for row in csv.reader((tmp_path / "all.csv").read_text().splitlines()) if row[1] == x["signal"]]
        daily = draft["signals"][x["signal"]].get("sample") == "composite"
        found = [float(row[2]) for row in own if instant(row[0][: 10 if daily else None]) == instant(x["time"])]
        assert (len(own), found) == (x["count"], [pytest.approx(x["value"], rel=1e-3)])
