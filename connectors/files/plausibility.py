"""Whether a reading of a table is plausible: it should give a few series, each with many distinct times."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

from connectors.points import SourceError

_MANY = 50  # series, or rows
REMEDY = "Name its columns under [files] in the plant file: `time`, and in a long table `names` and `values`."


@dataclass(frozen=True)
class Outcome:
    """What a reading makes of a table's first rows."""

    rows: int
    series: int
    times: int
    distinct: int  # pairs of a series and a time

    @classmethod
    def of(cls, series: Iterable[Hashable], times: Iterable[Hashable]) -> "Outcome":
        names, moments = list(series), list(times)
        return cls(len(names), len(set(names)), len(set(moments)), len(set(zip(names, moments))))

    @property
    def clashes(self) -> float:
        """The share of rows that repeat an earlier one's series and time."""
        return 1 - self.distinct / max(self.rows, 1)

    @property
    def is_crowded(self) -> bool:
        """As when the date of the permit is taken for that of the sample."""
        return self.clashes >= (0.5 if self.times == 1 else 0.8)

    @property
    def is_scattered(self) -> bool:
        """As when each row's id is taken for its name. One day's report, of one value for each test, is not."""
        shares_times = 2 < self.times < 0.7 * self.rows
        return self.series > 0.8 * self.rows and (shares_times or min(self.series, 5 * self.times) > _MANY)

    def check(self, time: str, names: str) -> None:
        """With the headings of the columns that were taken for those."""
        if self.is_scattered and self.series > _MANY:
            found = f'with "{names}" as the names, its first {self.rows} rows are {self.series} different series'
        elif self.is_crowded and self.times == 1 and self.rows > _MANY:
            found = f'with "{time}" as the time, its first {self.rows} rows are all of one moment'
        else:
            return
        raise SourceError(f"has no plausible reading: {found}. {REMEDY}")
