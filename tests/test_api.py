import re

import pandas as pd
import pytest

import twin
from tests.support.plants import NEW_YEAR, ROOT, SMALL, plant_of, write_world


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    (tmp_path / "twin-demo").mkdir()
    (tmp_path / "twin-demo/plant.toml").write_text(SMALL)
    write_world(plant_of(), tmp_path / "twin-demo", 16, NEW_YEAR)
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.DOTALL):
        exec(example, names)
    assert names["fit"].loc["mu_A", "value"] == pytest.approx(0.62, rel=0.15)
    assert len(names["run"]) == 16 * 96 and len(names["fractions"]) == 16


def test_a_frames_mistakes_are_input_errors():
    frame = pd.DataFrame({"influent.cdo": [400.0]}, index=pd.to_datetime(["2024-01-01"]))
    with pytest.raises(twin.InputError, match=r'^frame 1: .*Did you mean "influent.cod"'):
        twin.load_plant(ROOT / "config/bsm1.toml").fractionate(frame)
