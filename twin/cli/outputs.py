"""Where a command may write: never over an input, or over a file that is not its own earlier result."""

import re
from collections.abc import Sequence
from pathlib import Path

from twin.errors import InputError

_LOOKED_AT = 200_000  # bytes

# How each kind of result begins.
SIMULATION = rb"time,[^\n]*,plant\.pumping_energy[,\r\n]"
FRACTIONS = rb"time,[^\n]*,misfit\r?\n"
PERMIT = rb"(\xef\xbb\xbf)?signal,bound,limit,"
REPORT = rb'<!doctype html>.{0,300}<meta name="generator" content="Twin">|PK.*made by Twin\Z'
BACKTEST = {
    "forecasts.csv": rb"issued,day,signal,p05,p50,p95,model\r?\n",
    "parameters.csv": rb"time(,(\w+\.)?(\w+_\w+|[a-z]*[A-Z]\w*|seeding))*\r?\n",
    "flags.csv": rb"signal,fault,first,last\r?\n",
    "factors.csv": rb"time,factor,value,low,high\r?\n",
    "warnings.csv": rb"signal,rule,windows,foreseen,",
    "scores.json": rb'\{(\}\s*\Z|\s*"[\w.]+": \{[^}]*"cases")',
    "report.html": rb"<!doctype html>.{0,500}: how the forecasts did</title>",
}


def check_out(out: Path, inputs: Sequence[Path], earlier: bytes | None = None, *, force: bool = False) -> None:
    """Before the work, so that it is not done in vain. `earlier` is how a result that may be replaced begins."""
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out: {out} is one of the inputs. Choose another name.")
    if out.suffix.lower() in (".xlsx", ".xls") and earlier != REPORT:
        raise InputError(f"--out: Twin writes text, not workbooks. Name it {out.with_suffix('.csv')}.")
    if out.is_dir():
        raise InputError(f"--out: {out} is a folder. Name a file.")
    if earlier and out.is_file() and not force and not _begins(out, earlier):
        raise InputError(
            f"--out: {out} exists, and is no earlier result of this command. Choose another name, or pass --force."
        )
    out.parent.mkdir(parents=True, exist_ok=True)


def _begins(path: Path, pattern: bytes) -> bool:
    """An empty file has nothing to lose."""
    with path.open("rb") as file:
        start = file.read(_LOOKED_AT)
    return not start or bool(re.match(pattern, start, re.DOTALL))
