"""The long memory: running sums of where the channels have been, and of how fast they move."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from covwatch import robust
from covwatch.adaptive import tuning
from covwatch.adaptive.kernel import Records
from covwatch.results import Array
from covwatch.selection import Selection
from covwatch.shrinkage import inverse

# Old rows fade over about this many: more than a week of minutes.
MEMORY = 12_000
# A channel with fewer values is not watched yet.
FEWEST_VALUES = 10
# In standard deviations: the range of a spiky channel, and how far out a wild value is.
_SPIKY, _WILD = 15, 30


@dataclass
class Ranges:
    """Exponentially weighted sums, one entry a channel.

    Attributes:
        weight: How many levels are behind `centre`, their mean, and `scatter`.
        steps: The count, the sum and the sum of squares of the steps between medians.
        values: The count and the sum of squares of the values less their level.
        extremes: The lowest and highest values, which fade towards the centre.
    """

    weight: Array
    centre: Array
    scatter: Array
    steps: Array
    values: Array
    extremes: Array

    @classmethod
    def empty(cls, width: int) -> Self:
        weight, centre, scatter = np.zeros(width), np.zeros(width), np.zeros((width, width))
        steps, values = np.zeros((3, width)), np.zeros((2, width))
        return cls(weight, centre, scatter, steps, values, np.full((2, width), np.nan))

    def add(self, levels: Array, sums: Array) -> None:
        """Learn what `kernel.summarise` found."""
        kept = np.exp(-len(levels) / MEMORY)
        before, count = kept * self.weight, np.full(len(self.weight), len(levels))
        # Measuring from a level of its own keeps a constant channel's variance at exactly 0.
        old = self.centre
        if not before.all():
            old = np.where(before > 0, old, np.nan_to_num(np.fmax.reduce(levels)))
        moved, unseen = levels - old, np.isnan(levels) if robust.has_gaps(levels) else None
        if unseen is not None:
            moved[unseen], count = 0, count - unseen.sum(axis=0)
        self.weight = before + count
        shift = moved.sum(axis=0) / self.weight.clip(1e-9)
        moved -= shift
        if unseen is not None:
            moved[unseen] = 0
        pull = np.sqrt(before) * shift
        self.scatter = kept * self.scatter + np.outer(pull, pull) + moved.T @ moved
        self.centre = old + shift
        self.steps, self.values = kept * self.steps + sums[:3], kept * self.values + sums[3:5]
        low, high = old + np.sqrt(kept) * (self.extremes - old)
        least, most = np.where(np.isfinite(sums[5:]), sums[5:], np.nan)
        self.extremes = np.array([np.fmin(low, least), np.fmax(high, most)])

    @property
    def limits(self) -> Array:
        """How far from the centre a value is learned: an error code would blind it for weeks.

        There is no limit in a channel that is known for its spikes, or that has never moved.
        """
        spread = self._spread()
        is_steady = (spread > 0) & (self.extremes[1] - self.extremes[0] < _SPIKY * spread)
        return np.where(is_steady, _WILD * spread, np.inf)

    def select(self, selection: Selection) -> None:
        self.weight, self.centre = selection(self.weight), selection(self.centre)
        self.steps, self.values = selection(self.steps), selection(self.values)
        self.scatter = selection.square(self.scatter)
        self.extremes = selection(self.extremes, np.nan)

    def apply(self, models: Records) -> Array:
        """Write each channel's range into its model. Returns the precision of the levels."""
        known = self.weight >= FEWEST_VALUES
        root = np.sqrt(self.weight.clip(1e-9))
        level_variance = self.scatter.diagonal() / root**2
        # Five standard deviations hold 99% of Gaussian values. Rare spikes widen the range too.
        span = np.fmax(5 * self._spread(), (self.extremes[1] - self.extremes[0]) / 2)
        live = known & (span > 1e-12 * np.abs(self.centre) + 1e-100)
        span = np.where(live, span, 0)
        floor = tuning.RIDGE * span**2 + ~live * (1e-12 * self.centre) ** 2 + 1e-220
        mean_step, mean_square = self.steps[1:] / self.steps[0].clip(1e-9)
        models["centre"], models["span"], models["mean_step"] = self.centre, span, mean_step
        models["level_sd"] = np.sqrt(level_variance + floor)
        models["step_sd"] = np.sqrt(mean_square + floor)
        scale = live / np.where(live, span * root, 1)
        return inverse(self.scatter * scale * scale[:, None] + tuning.RIDGE * np.eye(len(span)))

    def _spread(self) -> Array:
        levels = self.scatter.diagonal() / self.weight.clip(1e-9)
        return np.asarray(np.sqrt(levels + self.values[1] / self.values[0].clip(1e-9)))
