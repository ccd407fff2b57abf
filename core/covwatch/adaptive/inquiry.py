"""Diagnosing an incident of the adaptive method, and grading it."""

from dataclasses import replace

import numpy as np

from covwatch import robust
from covwatch.adaptive import records as r
from covwatch.adaptive import sizes, tuning
from covwatch.adaptive.archive import Archive, Sample
from covwatch.adaptive.baseline import Baseline
from covwatch.diagnosis import Reference, Window, diagnose
from covwatch.diagnosis.explain import ROWS_BEFORE
from covwatch.results import Alarm, Array, Severity

LONGEST_LOOK_BACK = 300
# With the rows that follow an alarm.
LONGEST_WINDOW = 400
_FEWEST_BEFORE = 20
# Where a channel is now is the mean of this many rows.
_LATEST = 3
# On a stream that drifts or follows the day, the eye sees a change against the rows just before.
# A stream whose misfit is under `_STEADY` is compared with enough rows for exact numbers.
_JUST_BEFORE, _ENOUGH, _STEADY = 40, 500, 1.5
_SEVERITIES: tuple[Severity, ...] = ("low", "medium", "high")


def window(
    channels: tuple[str, ...],
    archive: Archive,
    baseline: Baseline,
    length: int,
    since: int | None,
    blamed: np.ndarray | None = None,
) -> Window:
    """The last `length` rows, against the normal rows before them, or those from step `since`.

    The channels that are `blamed` for an earlier fault have no part in it, unless they go further.
    Nor has one with no values to compare with, or one that has stayed within its tolerance.
    """
    length = min(max(length, 1), LONGEST_WINDOW)
    last = archive.step - length
    before = archive.normal(last=last) if since is None else archive.between(since, last)
    if len(before.rows) < _FEWEST_BEFORE:  # Incidents have pushed the normal rows out.
        before = archive.between(-np.inf, max(last, archive.all.steps[:_FEWEST_BEFORE][-1]))
    is_steady, slowest = baseline.thresholds.misfit <= _STEADY, baseline.models["gap"].max()
    latest = round(slowest * (max(_ENOUGH, 3 * len(channels)) if is_steady else _JUST_BEFORE))
    before = before.part(slice(-(latest if is_steady else sizes.noise_rows(len(channels))), None))
    shown = archive.consecutive(length + ROWS_BEFORE)
    steps = np.arange(archive.step - len(shown) + 1.0, archive.step + 1)
    rows = baseline.without_season(Sample(shown, steps)).rows[-length:]
    reference = baseline.tame(before) if since is None else baseline.without_season(before).rows
    found, tolerance = Reference.of(reference, latest), baseline.models["tolerance"]
    left_out = np.zeros(len(channels), bool)
    if blamed is not None:
        left_out = blamed & ~_goes_further(rows, found, baseline)
    frozen = (baseline.states["repeats"] + 1) * (baseline.stuck() & ~left_out)
    is_unknown = robust.counts(reference[-latest:]) < 2
    if tolerance.any() and _is_level_or_spread(baseline):
        is_slight = np.fmax.reduce(np.abs(rows - found.moments.mean)) < tolerance
        if not (left_out | is_unknown | is_slight).all():
            found, left_out = found.tolerating(tolerance), left_out | (is_slight & (frozen == 0))
    if left_out.any():  # Any channel would seem to have parted from those that are left out.
        found = replace(found, partial=None)
    rows, is_news = np.where(left_out | is_unknown, np.nan, rows), 0 < frozen.max() <= length
    return Window(channels, archive.step, rows, found, shown, frozen if is_news else None)


def _goes_further(rows: Array, earlier: Reference, baseline: Baseline) -> np.ndarray:
    """The channels that end far outside both an earlier fault's range and the way back from it."""
    centre, span = baseline.models["centre"], baseline.models["span"]
    low, high = np.minimum(earlier.low, centre), np.maximum(earlier.high, centre)
    distance = np.abs(robust.mean(rows[-_LATEST:] - (low + high) / 2))
    return np.asarray(distance > tuning.ESCALATION * np.maximum(high - low, span) / 2)


def _is_level_or_spread(baseline: Baseline) -> bool:
    """Whether the incident's highest chart is one that tolerances apply to."""
    shares = baseline.joint_state["highest"][0] / baseline.joint_model["thresholds"][0]
    return shares.argmax() not in (r.PAIR, r.SHAPE)


def graded(window: Window, baseline: Baseline, step: int, score: float) -> Alarm:
    """The diagnosis, with a severity and a rarity from the charts' highest values."""
    thresholds, highest = baseline.thresholds, baseline.joint_state["highest"][0]
    severity = _SEVERITIES[int(np.searchsorted(tuning.SEVERITIES, thresholds.size(highest)))]
    return replace(
        diagnose(window, step, score), severity=severity, rarity=thresholds.rarity(highest)
    )
