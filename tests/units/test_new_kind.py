import json
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.plants import ROOT, SMALL


def test_the_manuals_new_kind_takes_one_file_and_one_line(tmp_path):
    units = shutil.copytree(ROOT / "twin", tmp_path / "twin") / "units"
    page = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    (units / "lagoon.py").write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0])
    (units / "__init__.py").write_text((units / "__init__.py").read_text().replace('"filter"', '"filter", "lagoon"'))
    lagoon = 'to = "pond" }\npond = { kind = "lagoon", volume = 20000, to = "effluent" }'
    (tmp_path / "plant.toml").write_text(SMALL.replace('to = "effluent" }', lagoon))
    command = [sys.executable, "-m", "twin", "steady", "plant.toml", "--json", "--set", "pond.k_loss=0.8"]
    environment = {"TWIN_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_OPT": "0"}  # which compiles sooner
    found = json.loads(subprocess.check_output(command, cwd=tmp_path, env=environment))
    assert found["effluent.tss"] == pytest.approx(found["clarifier.tss"] / (1 + 0.8 * 20000 / found["pond.flow"]))
