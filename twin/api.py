"""Twin for notebooks: pandas in and out."""

import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd
from threadpoolctl import threadpool_limits

from connectors.files.conventions import Conventions
from connectors.points import SourceError
from twin import studies
from twin.backtest import Options, backtest
from twin.decisions.cases import Case
from twin.decisions.choices import DEFAULT_RISK
from twin.errors import InputError
from twin.forecast.outlook import Outlook
from twin.history.files import Warn, read_history
from twin.history.history import History
from twin.plant import file
from twin.plant.checks import changed
from twin.plant.plant import Plant as Description
from twin.replies import paper
from twin.sections import validate
from twin.service import reviewing, studying
from twin.service.preview import outlook_after, outlook_in, store_of
from twin.service.reporting import report_of
from twin.simulation.simulator import Simulator
from twin.simulation.steady import settled
from twin.store import Store

Data: TypeAlias = pd.DataFrame | str | PathLike[str]
Folder: TypeAlias = str | PathLike[str] | None  # of a store
Day: TypeAlias = date | str | None


def load_plant(path: str | PathLike[str]) -> "Plant":
    """Read and check a plant file."""
    return Plant(file.load_plant(Path(path)))


class Plant:
    """A plant from `load_plant`. It never changes.

    Data are files, or frames with a `time` column or index and a column for each signal or tag. As in files, a date
    marks a daily composite, and a time a reading; a frame whose times are all midnights is daily.
    """

    def __init__(self, description: Description) -> None:
        self._plant = description

    def with_values(self, values: Mapping[str, float]) -> "Plant":
        """The same plant with other parameters, sizes, settings or typical values."""
        return Plant(changed(self._plant, values))

    def steady(self) -> pd.Series:
        """Every signal at the steady state of the typical influent."""
        simulator = Simulator(self._plant)
        return pd.Series({name: x.item() for name, x in settled(simulator, simulator.all_signals).signals.items()})

    def simulate(self, *data: Data) -> pd.DataFrame:
        """Every signal at the data's times, starting from that steady state."""
        return self._by_time(studies.simulation(self._history(data)))

    def fractionate(self, *data: Data, seed: int = 0) -> pd.DataFrame:
        """The influent's components and the misfit, by day."""
        return self._by_time(studies.fractions(self._history(data), seed))

    def calibrate(
        self,
        *data: Data,
        fit: Mapping[str, tuple[float, float]] | None = None,
        method: str | None = None,
        steady: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Fit parameters to the data.

        By parameter: `value`, the 90 % interval from `low` to `high`, `flag` and `advice`.
        """
        with threadpool_limits(1, "blas"):
            found = studies.calibration(self._history(data), fit, method, steady=steady, seed=seed)
        table = pd.DataFrame.from_dict({name: asdict(x) for name, x in found.estimates.items()}, orient="index")
        table.attrs = {"objective": found.objective, "evaluations": found.evaluations, "converged": found.converged}
        if not found.converged:
            warnings.warn(found.warnings[0], stacklevel=2)
        return table

    def backtest(
        self,
        *data: Data,
        known_inputs: bool = False,
        calibration: Literal["none", "static", "rolling"] = "rolling",
        fractionation: Literal["daily", "constant"] = "daily",
        seed: int = 0,
        known: Sequence[str] = (),
    ) -> dict[str, pd.DataFrame]:
        """Replay the data day by day. Gives `forecasts`, `scores`, `parameters`, `factors`, `flags` and `warnings`.

        `known` names inputs to reveal.
        """
        named = (known,) if isinstance(known, str) else tuple(known)
        with threadpool_limits(1, "blas"):  # on such small matrices its threads only wait, and badly so under load
            found = backtest(self._history(data), Options(known_inputs, calibration, fractionation, seed, named))
        return found.tables() | {"scores": pd.DataFrame.from_dict(found.scores(), orient="index")}

    def whatif(self, *data: Data, state: Folder = None, **case: Any) -> dict[str, Any]:
        """As `twin whatif --json`. The keywords are those of a case file, and `plant` may be a path or a `Plant`."""
        with self._outlook(data, state) as outlook:
            return dict(studying.whatif(outlook, _case(case)))

    def capacity(self, *data: Data, state: Folder = None, risk: float = DEFAULT_RISK, **case: Any) -> dict[str, Any]:
        """As `twin capacity --json`, under any case."""
        with self._outlook(data, state) as outlook:
            return dict(studying.capacity_of(outlook, _case(case), risk))

    def advise(
        self,
        *data: Data,
        ranges: Mapping[str, tuple[float, float]],
        state: Folder = None,
        risk: float = DEFAULT_RISK,
        **case: Any,
    ) -> dict[str, Any]:
        """The next step towards the least cost, as `twin advise --json` gives it, under any case."""
        with self._outlook(data, state) as outlook:
            return dict(studying.advise(outlook, _case(case), ranges, risk))

    def balance(self, *data: Data, state: Folder = None, first: Day = None, last: Day = None) -> dict[str, Any]:
        """As `twin balance --json`."""
        with self._record(data, state) as store:
            return dict(reviewing.balances(store, _day(first), _day(last), time.time()))

    def explain(
        self, *data: Data, signal: str, state: Folder = None, first: Day = None, last: Day = None
    ) -> dict[str, Any]:
        """As `twin explain --json`."""
        with self._record(data, state) as store:
            return dict(reviewing.explain(store, signal, _day(first), _day(last), time.time()))

    def report(
        self,
        *data: Data,
        state: Folder = None,
        month: str | None = None,
        year: int | None = None,
        out: str | PathLike[str] | None = None,
        capacity: bool = True,
    ) -> dict[str, Any]:
        """A month's or a year's report, as `twin report --json` gives it.

        It also writes the page to `out`, or the workbook if that ends in .xlsx.
        """
        with self._record(data, state) as store:
            found = report_of(store, month, year, time.time(), with_capacity=capacity)
        if out:
            paper.write(self._plant, found, Path(out))
        return dict(found)

    @contextmanager
    def _record(self, data: tuple[Data, ...], state: Folder) -> Iterator[Store]:
        if not (data or state):
            raise InputError("there are no data. Pass a frame, a file or a store's folder as state.")
        with threadpool_limits(1, "blas"), _as_files(data) as (paths, warn):
            if state and not data:
                yield Store(self._plant, Path(state), create=False)
            else:
                with store_of(self._plant, paths, Conventions(), warn) as (store, _):
                    yield store

    @contextmanager
    def _outlook(self, data: tuple[Data, ...], state: Folder) -> Iterator[Outlook]:
        """At the end of the data, or else as the store has it, or else from the typical values."""
        with threadpool_limits(1, "blas"), _as_files(data) as (paths, warn):
            if state and not data:
                yield outlook_in(Store(self._plant, Path(state), create=False))
            else:
                yield outlook_after(self._plant, paths, Conventions(), warn)

    def _history(self, data: tuple[Data, ...]) -> History:
        if not data:
            raise InputError("there are no data. Pass a frame or a file.")
        with _as_files(data) as (paths, warn):
            return read_history(self._plant, paths, Conventions(), warn)

    def _by_time(self, table: pd.DataFrame) -> pd.DataFrame:
        times = table.pop("time")
        if len(times.iloc[0]) == len("2024-03-31"):
            return table.set_index(pd.DatetimeIndex(times))
        return table.set_index(
            pd.DatetimeIndex(pd.to_datetime(times, utc=True, format="ISO8601")).tz_convert(self._plant.zone)
        )


@contextmanager
def _as_files(data: tuple[Data, ...]) -> Iterator[tuple[list[Path], Warn]]:
    """A frame goes through the file reader too, so both mean the same."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"frame {i}") if isinstance(x, pd.DataFrame) else Path(x) for i, x in enumerate(data, 1)]
        for path, frame in zip(paths, data):
            if isinstance(frame, pd.DataFrame):
                (frame if "time" in frame else frame.rename_axis("time").reset_index()).to_csv(path, index=False)

        def plain(text: object) -> str:
            return str(text).replace(str(Path(folder, "frame")), "frame")

        try:
            yield paths, lambda text: warnings.warn(plain(text), stacklevel=5)
        except (SourceError, InputError) as error:
            raise InputError(plain(error)) from None


def _case(keys: dict[str, Any]) -> Case:
    other = keys.get("plant")
    if isinstance(other, str | PathLike):
        other = load_plant(other)
    if isinstance(other, Plant):
        if other._plant.values != file.load_plant(other._plant.path).values:
            raise InputError("plant: has values that its file lacks. Give those under `set`.")
        keys = keys | {"plant": {"model": "asm1"} | file.document_of(other._plant)}
    return validate(Case, keys)


def _day(given: Day) -> date | None:
    try:
        return None if given is None else date.fromisoformat(str(given)[:10])
    except ValueError:
        raise InputError(f'"{given}" is no day. Write it like 2026-03-31.') from None
