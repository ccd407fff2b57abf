"""A backtest's alarms, as the HTTP API would list them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from covwatch import Alarm
from covwatch_service.monitor import AlarmRows, Fed

Record = dict[str, Any]

# A report draws the most severe alarms: their rows, and their matrices up to this many entries.
_MOST_DRAWN, _MOST_MATRIX_ENTRIES = 50, 2_000_000
_ROWS_AFTER = 150
_RANKS = {"high": 3, "medium": 2, "low": 1}


def rank(alarm: Record) -> tuple[int, float, int]:
    """Higher for a more severe alarm, and then for an earlier one."""
    return _RANKS.get(alarm["severity"], 0), alarm["rarity"] or 0, -alarm["id"]


class Alarms:
    """Follows a monitor's events.

    Attributes:
        records: Each alarm with its latest diagnosis, oldest first.
        armed: The row at which the first baseline was learned; 0 if there was a history.
    """

    def __init__(self, details: bool) -> None:
        self.records: list[Record] = []
        self.armed = 0
        self._by_step: dict[int, Record] = {}
        self._details: dict[int, tuple[AlarmRows | None, Record | None]] | None = (
            {} if details else None
        )

    def follow(self, fed: Fed, channels: Sequence[str]) -> None:
        for event, raw, rows in zip(fed.events, fed.update.events, fed.alarm_rows, strict=True):
            if event["type"] == "armed":
                self.armed = event["step"]
            if event["type"] == "alarm":
                opened = {"id": len(self.records) + 1, "state": "open", "closed_step": None}
                self.records.append(opened | {"closed_time": None, "superseded_by": None})
                self._by_step[event["step"]] = self.records[-1]
            if (alarm := self._by_step.get(event["alarm_step"])) is None:
                continue
            if raw.alarm is None:
                alarm |= {"state": event["type"], "closed_step": event["step"]}
                alarm["closed_time"] = event["time"]
                alarm["superseded_by"] = len(self.records) + 1 if event["superseded_by"] else None
                continue
            alarm |= {k: v for k, v in event["alarm"].items() if v is not None or k not in alarm}
            steps = event["alarm"]["similar"]
            alarm["similar"] = [self._by_step[s]["id"] for s in steps if s in self._by_step]
            self._keep_details(alarm, raw.alarm, rows, channels)
        for number, (rows, covariance) in (self._details or {}).items():
            last = self.records[number - 1]["step"] + _ROWS_AFTER
            if self._details and rows and rows.last_step < last:
                self._details[number] = _continued(rows, fed, channels, last), covariance

    def details(self, number: int) -> Record:
        rows, covariance = (self._details or {}).get(number, (None, None))
        if covariance:
            covariance = covariance | {k: covariance[k].tolist() for k in ("before", "after")}
        return {"rows": rows and rows.to_dict(), "covariance": covariance}

    def _keep_details(
        self, record: Record, alarm: Alarm, rows: AlarmRows | None, channels: Sequence[str]
    ) -> None:
        if self._details is None:
            return
        matrices = {
            "before": alarm.covariance_before.copy(),
            "after": alarm.covariance_after.copy(),
        }
        self._details[record["id"]] = rows, {"channels": list(channels), **matrices}
        ranked = sorted(self._details, key=lambda n: rank(self.records[n - 1]), reverse=True)
        with_matrices = max(_MOST_MATRIX_ENTRIES // (2 * len(channels) ** 2), 1)
        self._details = {
            number: (
                self._details[number][0],
                self._details[number][1] if at < with_matrices else None,
            )
            for at, number in enumerate(ranked[:_MOST_DRAWN])
        }


def _continued(rows: AlarmRows, fed: Fed, channels: Sequence[str], last: int) -> AlarmRows:
    """With the batch's rows up to row `last`, as far as they follow on without a gap."""
    start = int(np.searchsorted(fed.steps, rows.last_step + 1))
    steps = fed.steps[start : start + last - rows.last_step]
    count = int((steps == rows.last_step + 1 + np.arange(len(steps))).sum())
    if not count or not set(rows.channels) <= set(channels):
        return rows
    values = fed.rows[start : start + count, [channels.index(name) for name in rows.channels]]
    times = np.full(count, np.nan) if fed.times is None else fed.times[start : start + count]
    times, values = np.append(rows.times, times), np.vstack([rows.values, values])
    return AlarmRows(rows.channels, rows.last_step + count, times, values)
