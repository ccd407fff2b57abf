"""An armed detector: the turns between normal rows, incidents, and new regimes."""

from dataclasses import dataclass, field, replace

import numpy as np

from covwatch.adaptive import incident as incidents
from covwatch.adaptive import inquiry, kernel, regimes, sizes, tuning
from covwatch.adaptive import records as r
from covwatch.adaptive.archive import Archive
from covwatch.adaptive.baseline import Baseline
from covwatch.adaptive.incident import Incident
from covwatch.adaptive.precedents import Precedent, Precedents, signature
from covwatch.adaptive.regimes import Regime
from covwatch.diagnosis import SECOND_LOOK, Window, announce
from covwatch.options import AdaptiveOptions
from covwatch.results import Alarm, Array, Event, Notice
from covwatch.selection import Selection

News = list[Event | Notice]
# The estimated start of a change can be late, so this many rows before it are not learned either.
_MARGIN = 10
# A channel wanders if each value has more than this correlation with the next.
_WANDERING = 0.7


@dataclass
class Watch:
    """Scores rows against a baseline, and takes each turn at a row that the state alone fixes.

    Attributes:
        needed: The rows after which a lasting change becomes the baseline.
        since: The last step before which no new change can have begun.
        regime: The step of the incident that the present regime began with; else -1.
    """

    options: AdaptiveOptions
    channels: tuple[str, ...]
    archive: Archive
    baseline: Baseline
    precedents: Precedents
    needed: int
    since: int
    regime: int = -1
    regimes: list[Regime] = field(default_factory=list)
    incident: Incident | None = None

    @property
    def in_alarm(self) -> bool:
        return self.incident is not None and not self.incident.explained

    @property
    def is_relearning(self) -> bool:
        """Whether the open incident will become the baseline if it lasts."""
        incident = self.incident
        return bool(incident and not self._is_held and not self.precedents.is_real(incident.step))

    @property
    def rows_to_next_turn(self) -> int:
        step, incident = self.archive.step, self.incident
        if not incident:
            return max(self.baseline.ranges_due - step, 1)
        left = self.needed - incident.rows if self.is_relearning else self.needed
        return max(min(incident.due - step, left), 1)

    def advance(self, rows: Array, out: Array, decide: bool) -> tuple[int, News]:
        """Score rows into `out` as far as the next turn, and take it. Returns how many, and news.

        Without `decide`, a turn that would give news is not taken.
        """
        rows, incident = rows[: self.rows_to_next_turn], self.incident
        first_step = self.archive.step + 1
        if incident:
            count, stopped = self.baseline.score(
                rows, first_step, kernel.INCIDENT, out, incident.reach
            )
            incident.rows += self.archive.append(rows[:count])
            return count, self._follow(incident, stopped, decide)
        mode = kernel.WATCH if decide else kernel.OBSERVE
        count, stopped = self.baseline.score(rows, first_step, mode, out)
        self.archive.append(rows[:count])
        if stopped:
            return count, self._open()
        if self.archive.step >= self.baseline.ranges_due:
            self.baseline.learn(self.archive, self.options)
        return count, []

    def resume(self, incident: Incident) -> None:
        """Take on an alarm that was raised under another model."""
        self.incident, incident.due = incident, max(incident.due, self.archive.step + 1)
        if incident.diagnosed:  # Its reach has to be seen anew before anything can pass it.
            incident.due, incident.lagged[:] = self.archive.step + SECOND_LOOK, np.inf
        self._state["leak"] = incident.leak
        blank = np.zeros(incident.lagged.size + r.CHARTS, np.float32)
        if not self.precedents.at(incident.step):
            self.precedents.add(
                Precedent(incident.step, blank, incident.reach[0].astype("f4"), True)
            )

    def rest(self) -> None:
        """After silenced rows. An open incident goes on, or ends, by the rows that follow."""
        if not self.incident:
            self.baseline.restart()
            self.since = self.archive.step

    def select(self, selection: Selection, channels: tuple[str, ...]) -> None:
        """Rearrange the channels, as the archive already has."""
        archive, incident = self.archive, self.incident
        sample = archive.normal(last=incident.start - 1 if incident else archive.step)
        sample = sample if len(sample.rows) >= sizes.fewest(self.options) else archive.all
        self.baseline.select(selection, sample, archive.step, self.options)
        self.channels = channels
        for regime in self.regimes:
            regime.select(selection)
        if incident:
            incident.select(selection)

    @property
    def _is_held(self) -> bool:
        return self.options.on_alarm == "hold" and self.in_alarm

    @property
    def _state(self) -> kernel.Records:
        return self.baseline.joint_state[0]

    def _open(self) -> News:
        """The charts have been set off. Raise an alarm, unless something explains it."""
        step, state = self.archive.step, self._state
        rising = state["rising"][np.argmax(self.baseline.shares)]
        length = min(2 * int(rising) + 20, inquiry.LONGEST_LOOK_BACK, step - self.since)
        state["highest"] = self.baseline.charts
        window = self._window(length, since=None)
        alarm, incident, event = self._begin(window)
        self.baseline.uncount(step - alarm.start + _MARGIN)
        explained, earlier = self.precedents.explain(event)
        names = tuple(channel.name for channel in alarm.channels[:1])
        if earlier:
            reach = np.max([each.reach for each in earlier], axis=0).astype(float)
            bounds = incidents.bounds(reach, self.baseline.models)
            if (incident.lagged <= bounds).all():
                durations = [each.duration or self.needed for each in earlier]
                incident.reach[1], incident.deadline = bounds, step + 2 * max(durations)
                incident.explained, event.was_alarm = explained, False
                reason = f"It is like the alarm at row {earlier[0].step}, which was marked normal."
                if explained == "recurring":
                    reason = f"It is on its schedule, and last came at row {earlier[0].step}."
                return [Notice(explained, step, f"{alarm.summary} {reason}", names)]
        if regime := self._regime_of(window, alarm.rows_after):
            incident.explained, event.was_alarm = "returned", False
            summary = f"The stream is back in the regime that it left at about row {regime.ended}."
            return [Notice("returned", step, summary, names)]
        return [announce(alarm, step)]

    def _begin(self, window: Window) -> tuple[Alarm, Incident, Precedent]:
        step, score = self.archive.step, float(self._state["score"])
        alarm = inquiry.graded(window, self.baseline, step, score)
        departures, nearness = self.baseline.departures()
        if self.incident and self.incident.diagnosed:  # What is new is what passed the bounds.
            is_new = departures > self.incident.reach[1]
            nearness = nearness * is_new if is_new.any() else nearness
        event = Precedent(
            step, signature(nearness, self.baseline.shares), departures.astype(np.float32), True
        )
        self.incident = Incident.open(step, score, alarm.start, departures)
        self._state["leak"] = self.incident.leak
        self.precedents.add(event)
        return replace(alarm, similar=self.precedents.similar_alarms(event)), self.incident, event

    def _follow(self, incident: Incident, stopped: bool, decide: bool) -> News:
        step, state = self.archive.step, self._state
        is_over = stopped and state["quiet"] >= kernel.QUIET_ROWS
        is_due, is_lasting = step >= incident.due, incident.rows >= self.needed
        is_wrong = bool(incident.explained) and not self._is_still_explained(incident, is_due)
        if ((stopped and not is_over) or is_wrong) and decide and not self._is_held:
            return self._supersede(incident, is_new=not is_wrong)
        may_turn, news = decide or bool(incident.explained), []
        if may_turn and not incident.diagnosed and (is_due or is_over):
            news += self._diagnose_again(incident)
            incident.look(step, self.baseline.models)
        elif is_due and incident.diagnosed:
            incident.look(step, self.baseline.models)
        if self._is_held:
            state["quiet"], incident.reach[1] = 0, np.inf
        elif may_turn and is_over:
            news += self._resolve(incident)
        elif may_turn and is_lasting and self.is_relearning and not state["quiet"]:
            news += self._rearm(incident)
        return news

    def _is_still_explained(self, incident: Incident, is_due: bool) -> bool:
        """A repeat must end in time, and a return must still look like one when there are rows."""
        step = self.archive.step
        if not is_due or self._state["score"] <= 1:
            return True
        if incident.deadline:
            return step < incident.deadline
        window = self._window(step - incident.start + 1, incident.since)
        return incident.diagnosed or self._regime_of(window, len(window.rows)) is not None

    def _diagnose_again(self, incident: Incident) -> News:
        step, event = self.archive.step, self.precedents.at(incident.step)
        # After a long silence or gap, the rows have nothing to add to the first diagnosis.
        if incident.explained or step - incident.start >= inquiry.LONGEST_WINDOW:
            return []
        first = max(incident.start - 2 * _MARGIN, self.since + 1)
        length = step - min(first, incident.step) + 1
        window = self._window(length, incident.since, incident.blamed)
        alarm = inquiry.graded(window, self.baseline, incident.step, incident.score)
        incident.start = min(incident.start, alarm.start)
        similar = self.precedents.similar_alarms(event) if event else ()
        return [announce(replace(alarm, similar=similar), step)]

    def _supersede(self, old: Incident, is_new: bool) -> News:
        """Raise an alarm in its place: for a new fault, or because it is more than it seemed."""
        step = self.archive.step
        length, since, blamed = step - old.start + 1, old.since, old.blamed
        if is_new and old.diagnosed:
            length, since = min(step - old.step - 2 * _MARGIN, 2 * SECOND_LOOK), old.start
            self._state["highest"] = self.baseline.charts
            is_old = ~(self.baseline.departures()[0] > old.reach[1]).any(axis=1)
            # Its channels may be on their way back by now, which is as much of a move.
            had_moved = old.lagged > incidents.bounds(
                np.zeros_like(old.lagged), self.baseline.models
            )
            blamed = is_old & had_moved[:, : r.PAIRED].any(axis=1) if not is_old.all() else None
        self.close(old, lasted=False)
        self.since = step - length
        alarm, incident, _ = self._begin(self._window(length, since, blamed))
        incident.since, incident.blamed = since, blamed
        if old.explained:
            return [announce(alarm, step)]
        summary = "A new fault has come on top of this one, and has an alarm of its own."
        return [
            Event("rearmed", step, summary, old.step, superseded_by=step),
            announce(alarm, step),
        ]

    def _resolve(self, incident: Incident) -> News:
        step = self.archive.step
        self.close(incident, lasted=False)
        is_slight = self.baseline.thresholds.size(self._state["highest"]) < tuning.SEVERITIES[0]
        if is_slight and not self.precedents.is_real(incident.step):
            self.baseline.widen(self.archive.between(incident.start, step))
        self.incident, self.since = None, step - kernel.QUIET_ROWS
        summary = (
            f"The stream is back at its baseline, {step - incident.step} rows after the alarm."
        )
        return [] if incident.explained else [Event("resolved", step, summary, incident.step)]

    def _rearm(self, incident: Incident) -> News:
        archive, step = self.archive, self.archive.step
        self.close(incident, lasted=True)
        left = archive.normal()
        if len(left.rows) >= sizes.FEWEST:
            self.regimes.append(Regime.of(self.baseline.tame(left), self.regime, incident.start))
            del self.regimes[: -regimes.most(len(self.channels))]
        # The first rows of a change are often its wildest, and no part of what it settles into.
        rows = archive.between(incident.step + 1, step).steps
        unsettled = min(len(rows) // 3, max(len(rows) - sizes.fewest(self.options), 0))
        archive.excluded = [[int(archive.all.steps[0]), int(rows[unsettled]) - 1]]
        self.baseline.move(archive.normal(), step, self.options)
        self.incident, self.since, self.regime = None, step, incident.step
        summary = f"The change has lasted {incident.rows} rows, and is now the baseline."
        return [] if incident.explained else [Event("rearmed", step, summary, incident.step)]

    def close(self, incident: Incident, lasted: bool) -> None:
        step = self.archive.step
        self.archive.exclude(max(incident.start - _MARGIN, self.since + 1), step)
        if event := self.precedents.at(incident.step):
            event.reach = incident.reach[0].astype(np.float32)
            event.duration = 0 if lasted else step - incident.step

    def _window(self, length: int, since: int | None, blamed: np.ndarray | None = None) -> Window:
        return inquiry.window(self.channels, self.archive, self.baseline, length, since, blamed)

    def _regime_of(self, window: Window, length: int) -> Regime | None:
        """An earlier regime that the last rows fit. The first few are left out, as a margin."""
        rows = window.rows[-max(length * 3 // 4, min(length, 2)) :].copy()
        # A channel that wanders will have moved on, so it counts only if it set off the charts.
        is_raised = self.baseline.departures()[1].max(axis=1) > 0.5
        rows[:, (window.reference.memory > _WANDERING) & ~is_raised] = np.nan
        known = (each for each in reversed(self.regimes) if not self.precedents.is_real(each.began))
        present = window.reference.moments
        return next((each for each in known if each.fits(rows, present)), None)
