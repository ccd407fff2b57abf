"""An open change: how far it has gone, and what would count as a new fault on top of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from covwatch.adaptive import records as r
from covwatch.adaptive import tuning
from covwatch.adaptive.kernel import LEAK, SMOOTHING, Records
from covwatch.diagnosis import SECOND_LOOK
from covwatch.results import Array
from covwatch.selection import Selection

# After the second diagnosis, the bounds follow the incident in strides of this many rows.
_STRIDE = 25
_FASTEST_LEAK = 1 / 20
# What ordinary noise reaches: standard deviations of the level, and a ratio of activity.
_ORDINARY_SHIFT, _ORDINARY_RATIO = 3.0, 1.5


@dataclass
class Incident:
    """A change that set off the charts. It is an alarm, unless something explains it.

    Attributes:
        step: The row that set them off, and `score` its score.
        start: The estimated first changed row.
        since: The first row that it is compared with, if it came on top of another incident.
        explained: The type of the notice that explains it; empty for an alarm.
        deadline: The step by which a repeat of an earlier event must be over; else 0.
        reach: Each channel's largest departures so far, and the bounds that a new fault passes.
        lagged: The largest departures as they were at the last look.
        due: The step of the next look.
        rows: The rows with values since `step`.
        blamed: The channels of the incident that it came on top of, which its diagnosis leaves out.
    """

    step: int
    score: float
    start: int
    since: int | None
    explained: str
    deadline: int
    reach: Array
    lagged: Array
    due: int
    rows: int = 0
    diagnosed: bool = False
    blamed: np.ndarray | None = None

    @classmethod
    def open(cls, step: int, score: float, start: int, departures: Array) -> Self:
        """Until the second diagnosis, whatever else happens is part of the same change."""
        reach = np.array([departures, np.full_like(departures, np.inf)])
        return cls(step, score, start, None, "", 0, reach, departures.copy(), step + SECOND_LOOK)

    @property
    def leak(self) -> float:
        """How fast the CUSUMs forget: fast after a change that showed fast, so that its end does.

        A change that goes on refills them three times as fast as this drains them.
        """
        return float(np.clip(1 / (3 * (self.step - self.start + 1)), LEAK, _FASTEST_LEAK))

    def look(self, step: int, models: Records) -> None:
        """Set the bounds from what the incident had reached a while ago.

        A fault that grows slowly thus stays one incident, and a sudden new one does not.
        """
        if not self.deadline:
            reach = self.lagged if self.diagnosed else self.reach[0]
            self.reach[1] = bounds(reach, models, is_growing=True)
        self.lagged, self.due, self.diagnosed = self.reach[0].copy(), step + _STRIDE, True

    def select(self, selection: Selection) -> None:
        """A new channel has gone nowhere yet, and has no bounds until the next look."""
        reach, limits = self.reach
        self.reach = np.array([selection(reach, axis=0), selection(limits, np.inf, axis=0)])
        self.lagged = selection(self.lagged, axis=0)
        self.blamed = None if self.blamed is None else selection(self.blamed)


def bounds(reach: Array, models: Records, is_growing: bool = False) -> Array:
    """The departures that an event of this reach cannot account for.

    One that `is_growing` gets twice the room in the channels that it has already moved.
    """
    ordinary = np.full(r.WAYS, _ORDINARY_RATIO)
    ordinary[[r.RISE, r.FALL]] = _ORDINARY_SHIFT
    usual = ordinary + (1 + is_growing) * (reach - ordinary).clip(0)
    # A wider spread moves the level about, and the way back from a shift is a burst of activity.
    swing = _ORDINARY_SHIFT * (2 * (reach[:, r.NOISY] - _ORDINARY_RATIO)).clip(1)
    way_back = SMOOTHING * reach[:, [r.RISE, r.FALL]].max(axis=1) * models["level_sd"]
    way_back /= models["mean_step"] + models["step_sd"] / 4
    for way, least in ((r.RISE, swing), (r.FALL, swing), (r.NOISY, way_back)):
        usual[:, way] = np.maximum(usual[:, way], least)
    found: Array = tuning.ESCALATION * usual
    # A freeze and a correlation only gather evidence, so they are new if they had little before.
    found[:, r.STUCK] = np.where(reach[:, r.STUCK] < 0.5, 1, np.inf)
    found[:, r.PAIRED] = 1 if reach[:, r.PAIRED].max() < 0.5 else np.inf
    return found
