"""The latest rows, which baselines are fitted to and alarms are diagnosed from."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from covwatch import robust
from covwatch.recent import RecentRows
from covwatch.results import Array
from covwatch.selection import Selection


class Sample(NamedTuple):
    """Rows that each hold a value, and their steps."""

    rows: Array
    steps: Array

    @classmethod
    def of(cls, rows: Array, last_step: int) -> Self:
        """From consecutive rows."""
        steps = np.arange(last_step - len(rows) + 1.0, last_step + 1)
        if robust.has_gaps(rows):
            filled = ~np.isnan(rows).all(axis=1)
            rows, steps = rows[filled], steps[filled]
        return cls(rows, steps)

    def part(self, which: slice | np.ndarray) -> "Sample":
        return Sample(self.rows[which], self.steps[which])


@dataclass
class Archive:
    """The latest rows up to `step`. Empty rows take no room, so an outage pushes nothing out.

    Attributes:
        excluded: The first and last steps of each stretch that must not be learned.
    """

    rows: RecentRows
    steps: RecentRows
    step: int
    excluded: list[list[int]]

    @classmethod
    def of(cls, sample: Sample, step: int, capacity: int) -> Self:
        steps = RecentRows(capacity, sample.steps[:, None])
        return cls(RecentRows(capacity, sample.rows), steps, step, [])

    @property
    def all(self) -> Sample:
        return Sample(self.rows.last(), self.steps.last()[:, 0])

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.steps.nbytes

    def overwrite(self, steps: Array, flawed: np.ndarray) -> None:
        """Forget the flawed cells of the rows at these steps."""
        sample, (at, columns) = self.all, np.nonzero(flawed)
        kept = steps[at] >= sample.steps[0]
        sample.rows[np.searchsorted(sample.steps, steps[at[kept]]), columns[kept]] = np.nan

    def select(self, selection: Selection) -> None:
        self.rows = RecentRows(self.rows.capacity, selection(self.rows.last(), np.nan))

    def append(self, rows: Array) -> int:
        """Returns how many of the rows hold a value."""
        self.step += len(rows)
        sample = Sample.of(rows, self.step)
        self.rows.append(sample.rows)
        self.steps.append(sample.steps[:, None])
        return len(sample.rows)

    def exclude(self, first: int, last: int) -> None:
        oldest = self.all.steps[0]
        self.excluded = [span for span in self.excluded if span[1] >= oldest] + [[first, last]]

    def between(self, first: float, last: float) -> Sample:
        sample = self.all
        return sample.part(slice(*np.searchsorted(sample.steps, [first, last + 1])))

    def normal(self, first: float = -np.inf, last: float = np.inf) -> Sample:
        """The rows between two steps that may be learned."""
        sample = self.between(first, last)
        kept = np.ones(len(sample.steps), bool)
        for start, end in self.excluded:
            kept &= (sample.steps < start) | (sample.steps > end)
        return sample if kept.all() else sample.part(kept)

    def consecutive(self, count: int) -> Array:
        """The last `count` steps, or those since the oldest kept row, with NaN for empty rows."""
        sample = self.between(self.step - count + 1, self.step)
        known = self.step - int(self.all.steps[0]) + 1 if len(self.rows) else 0
        rows = np.full((min(count, known), sample.rows.shape[1]), np.nan)
        rows[sample.steps.astype(int) - self.step - 1] = sample.rows
        return rows
