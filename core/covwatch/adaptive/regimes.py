"""The regimes that a stream has lived in, and whether new rows are a return to one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from covwatch import robust
from covwatch.diagnosis import Moments
from covwatch.results import Array
from covwatch.selection import Selection

# At most this many are kept, and this many values in their covariances.
_MOST_REGIMES, _MOST_VALUES = 8, 1_000_000
# The rows must be this much likelier in the old regime than in the present one, as a logarithm.
_EVIDENCE = 3
# With this many rows, it also shows whether a channel is quieter than it was.
_ENOUGH_ROWS = 20


@dataclass
class Regime:
    """A baseline that a lasting change replaced.

    Attributes:
        began: The step of the incident that it began with; -1 for the first baseline.
        ended: The first row of the change that ended it.
        mean_step: Each channel's mean move from row to row.
    """

    began: int
    ended: int
    moments: Moments
    mean_step: Array

    @classmethod
    def of(cls, rows: Array, began: int, ended: int) -> Self:
        return cls(began, ended, Moments.of(rows), _mean_step(rows))

    def fits(self, rows: Array, present: Moments) -> bool:
        """Whether the rows are ordinary here, and much likelier than in the present regime."""
        standard, count = _standard(rows, self.moments), len(rows)
        if (np.sqrt(robust.mean(standard**2)) > 1.25 + 3 / np.sqrt(count)).any():
            return False
        seen = (~np.isnan(np.diff(rows, axis=0))).sum(axis=0)
        if ((seen >= _ENOUGH_ROWS) & (_mean_step(rows) < self.mean_step / 3)).any():
            return False
        distance, cost = _cost(rows, self.moments)
        is_ordinary = distance < 1.5 + 5 / np.sqrt(rows.size)
        return bool(is_ordinary and cost + _EVIDENCE < _cost(rows, present)[1])

    def select(self, selection: Selection) -> None:
        """A new channel has no mean here."""
        old = self.moments
        mean, covariance = selection(old.mean, np.nan), selection.square(old.covariance)
        self.moments = Moments(mean, covariance, old.count)
        self.mean_step = selection(self.mean_step)


def most(width: int) -> int:
    return int(np.clip(_MOST_VALUES // width**2, 1, _MOST_REGIMES))


def _mean_step(rows: Array) -> Array:
    return robust.mean(np.abs(np.diff(rows, axis=0)))


def _standard(rows: Array, moments: Moments) -> Array:
    return np.asarray(((rows - moments.mean) / moments.unit).clip(-1e6, 1e6))


def _cost(rows: Array, moments: Moments) -> tuple[float, float]:
    """The rows' mean squared distance for each value, and minus their Gaussian log-likelihood."""
    standard = _standard(rows, moments)
    counts = (~np.isnan(standard)).sum(axis=0)
    total = np.square(np.nan_to_num(standard) @ moments.whitener.T).sum()
    volume = counts @ np.nan_to_num(np.log(moments.unit / moments.whitener.diagonal()))
    return float(total / max(counts.sum(), 1)), float(total / 2 + volume)
