"""What is normal, the charts that run against it, and how it goes on learning."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from covwatch.adaptive import joint, kernel, noise, season, sizes
from covwatch.adaptive import records as r
from covwatch.adaptive.archive import Archive, Sample
from covwatch.adaptive.kernel import BLOCK, Records
from covwatch.adaptive.ranges import Ranges
from covwatch.adaptive.thresholds import BLOCKS, Thresholds
from covwatch.dropped import GONE
from covwatch.options import AdaptiveOptions
from covwatch.results import Array
from covwatch.selection import Selection

# The rows that the filters need to settle, before the rows that are learned.
_RUN_IN = 40
# The oldest blocks are not used: those of an alarm's first rows may have overwritten them.
_SPARE_BLOCKS = 24
STUCK_SHARE = 0.25
_NO_REACH = np.zeros((2, 0, r.WAYS))


@dataclass
class Baseline:
    """The kernel's arrays, the sums behind them, and when each is next renewed.

    Attributes:
        season: The pattern that is taken off each row; one row of zeros if there is none.
        forms: The precision of the levels, and the increment's quadratic form.
        peaks: A ring with each chart's highest value in each block of rows.
        sure: How many of the counted rows are known to be normal: those of the history.
        learned: The last step that the ranges have learned.
        ranges_due: The step at which they learn again, and `noise_due` that of the next fit.
    """

    season: Array
    models: Records
    joint_model: Records
    forms: Array
    pair_model: np.ndarray
    states: Records
    joint_state: Records
    pair_state: np.ndarray
    peaks: Array
    ranges: Ranges
    sure: int = 0
    learned: int = 0
    ranges_due: int = 0
    noise_due: int = 0

    @classmethod
    def blank(cls, width: int) -> Self:
        pairs = width * (width - 1) // 2
        return cls(
            season=np.zeros((1, width)),
            models=noise.blank_models(width),
            joint_model=np.zeros(1, r.JOINT_MODEL),
            forms=np.zeros((2, width, width)),
            pair_model=np.repeat(np.array([[1], [1], [0]], np.float32), pairs, axis=1),
            states=noise.blank_states(width),
            joint_state=np.zeros(1, r.JOINT_STATE),
            pair_state=np.ones((2, pairs), np.float32),
            peaks=np.zeros((0, r.CHARTS)),
            ranges=Ranges.empty(width),
        )

    @classmethod
    def fit(cls, history: Sample, step: int, options: AdaptiveOptions) -> Self:
        """Live through the history as if it were the stream.

        Each stretch is scored before it is learned, so the peaks are those of unseen rows.
        """
        count, width = history.rows.shape
        self, raw = cls.blank(width), history.rows
        pattern = self.season
        if options.season:
            pattern, rest = season.fit(*history, options.season)
            history = Sample(rest, history.steps)
        noise.fit_gaps(*history, self.models)
        done, end, fitted = 0, min(max(count // 3, sizes.FEWEST), 500, count), 0
        while done < count:
            if done:
                self._observe(history.part(slice(done, end)))
            self._learn_ranges(history.part(slice(max(done - _RUN_IN, 0), end)), end - done)
            if end == count or end - fitted >= sizes.noise_interval(fitted, width):
                recent = slice(max(end - sizes.noise_rows(width), 0), end)
                self._fit_noise(history.part(recent), raw[recent], options)
                fitted = end
            if not done:
                self.restart()
                self._fit_thresholds(options)
            done, end = end, min(end + sizes.range_interval(end, width), count)
        self.season = pattern
        self.sure = int(self.joint_state["counted"][0])
        self.restart()
        self._fit_thresholds(options)
        self.joint_state["psi"] = 0
        self._schedule(step, count)
        return self

    @property
    def thresholds(self) -> Thresholds:
        model = self.joint_model[0]
        return Thresholds(model["default"], model["slopes"], model["misfit"])

    @property
    def charts(self) -> Array:
        """Each chart's value at the last row."""
        return np.asarray(self.joint_state["charts"][0])

    @property
    def shares(self) -> Array:
        """The same over their thresholds."""
        return np.asarray(self.charts / self.joint_model["thresholds"][0])

    @property
    def nbytes(self) -> int:
        arrays = *vars(self).values(), *vars(self.ranges).values()
        return sum(each.nbytes for each in arrays if isinstance(each, np.ndarray))

    def slim(self) -> None:
        """Let go of what only learning reads. The kernel still needs a place for its peaks."""
        self.ranges, self.peaks = GONE, np.zeros((1, r.CHARTS))

    def set_thresholds(self, options: AdaptiveOptions) -> None:
        self.joint_model["thresholds"] = self.thresholds.at(options.run_length)

    def score(
        self, rows: Array, first_step: int, mode: int, out: Array, reach: Array = _NO_REACH
    ) -> tuple[int, bool]:
        """See `kernel.score`."""
        if len(self.peaks) < BLOCKS and self.ranges is not GONE:
            self._grow_peaks(len(rows))
        return kernel.score(
            *(rows, first_step, mode, self.season, self.models, self.joint_model, self.forms),
            *(self.pair_model, self.states, self.joint_state, self.pair_state),
            *(self.peaks, reach, out),
        )

    def departures(self) -> Array:
        """For each channel and each of the `records.WAYS`: how far it has gone, and how near to
        an alarm that is."""
        arrays = self.models, self.states, self.joint_model, self.pair_model, self.pair_state
        return kernel.departures(*arrays).swapaxes(0, 1)

    def stuck(self) -> np.ndarray:
        """The channels that have frozen. One may set off its spread's chart before its repeats'."""
        repeats, quiet = self.departures()[1].T[[r.STUCK, r.QUIET]]
        return np.asarray((repeats > 1) | ((repeats > STUCK_SHARE) & (quiet > 1)))

    def restart(self) -> None:
        """Put every filter and chart at rest, for rows that need not follow on from the last."""
        self.states = noise.blank_states(len(self.models))
        self.states["level"], self.states["activity"] = (
            self.models["centre"],
            self.models["mean_step"],
        )
        self.states["level"][self.ranges.weight == 0] = np.nan
        self.clear_charts()

    def clear_charts(self) -> None:
        self.states["cusums"], self.pair_state[:] = 0, self.pair_model[:2]
        for name in ("score", "quiet", "charts", "cusums", "rising"):
            self.joint_state[name] = 0

    def uncount(self, rows: int) -> None:
        """Take the latest rows out of the peaks, so that an incident does not blunt the charts."""
        counted = int(self.joint_state["counted"][0]) - rows
        self.joint_state["counted"] = max(counted, self.sure) // BLOCK * BLOCK

    def tame(self, sample: Sample) -> Array:
        """The rows without their season, and without lone wild values."""
        rows = self.without_season(sample).rows
        return np.where(np.abs(rows - self.ranges.centre) > self.ranges.limits, np.nan, rows)

    def learn(self, archive: Archive, options: AdaptiveOptions) -> None:
        """Learn the normal rows that are old enough to be sure of."""
        step, width = archive.step, len(self.models)
        last = step - sizes.QUARANTINE
        sample = archive.normal(self.learned - _RUN_IN + 1, last)
        if new := int((sample.steps > self.learned).sum()):
            self._learn_ranges(self.without_season(sample), new)
        self.learned = max(self.learned, last)
        self.ranges_due = step + sizes.range_interval(int(self.ranges.weight.max()), width)
        if step >= self.noise_due:
            sample = archive.normal(last=last)
            # After long incidents, the rows that are left may be too few to improve on the fit.
            if len(sample.rows) >= min(self.joint_model["size"][0], sizes.noise_rows(width) // 3):
                self.refit(sample, step, options)
        self._fit_thresholds(options)

    def widen(self, sample: Sample) -> None:
        """Take a slight excursion into the usual range, but not into the recent noise."""
        self._learn_ranges(self.without_season(sample), len(sample.rows))

    def refit(self, sample: Sample, step: int, options: AdaptiveOptions) -> None:
        """Fit the season and the recent noise."""
        raw, width = sample.rows, len(self.models)
        if options.season:
            pattern, rest = season.fit(*sample, options.season)
            # Soon after a lasting change, the rows do not yet cover the cycle.
            covers = np.isnan(pattern).sum(axis=0) <= np.isnan(self.season).sum(axis=0)
            self.season = np.where(covers, pattern, self.season)
            sample = Sample(np.where(covers, rest, self.without_season(sample).rows), sample.steps)
        recent = slice(-sizes.noise_rows(width), None)
        self._fit_noise(sample.part(recent), raw[recent], options)
        self.noise_due = step + sizes.noise_interval(len(raw), width)

    def move(self, sample: Sample, step: int, options: AdaptiveOptions) -> None:
        """Take these rows as a new regime."""
        adjusted = self.without_season(sample)
        self._learn_ranges(adjusted, len(sample.rows), is_normal=False)
        self._fit_noise(adjusted, sample.rows, options)
        self.clear_charts()
        self._schedule(step, len(sample.rows))

    def select(
        self, selection: Selection, sample: Sample, step: int, options: AdaptiveOptions
    ) -> None:
        """Rearrange the channels, and fit the joint charts again to these normal rows.

        A new channel is watched from the fit after its first rows.
        """
        blank = self.blank(len(selection.is_new))
        self.models = selection(self.models, blank.models[0])
        self.states = selection(self.states, blank.states[0])
        self.pair_model, self.pair_state = blank.pair_model, blank.pair_state
        self.season, self.forms = selection(self.season), blank.forms
        self.ranges.select(selection)
        self.forms[0] = self.ranges.apply(self.models)
        due = self.noise_due
        self.refit(sample, step, options)
        self.noise_due = min(due, step + sizes.NEW_CHANNEL_ROWS) if selection.is_new.any() else due
        self.ranges_due = min(self.ranges_due, self.noise_due)

    def residuals(self, sample: Sample) -> Array:
        """The standardised residuals of these rows, by a fit to them."""
        rows, steps = self.without_season(sample)
        return noise.fit(rows, sample.rows, steps, self.models.copy())

    def without_season(self, sample: Sample) -> Sample:
        if len(self.season) == 1:
            return sample
        phases = sample.steps.astype(np.int64) % len(self.season)
        return Sample(sample.rows - self.season[phases], sample.steps)

    def _schedule(self, step: int, count: int) -> None:
        """Plan the next learning, after a fresh start on the `count` rows up to `step`."""
        width, self.learned = len(self.models), step
        self.ranges_due = step + sizes.QUARANTINE + sizes.range_interval(count, width)
        self.noise_due = step + sizes.QUARANTINE + sizes.noise_interval(count, width)

    def _learn_ranges(self, sample: Sample, count: int, is_normal: bool = True) -> None:
        """Learn the last `count` rows; those before them only settle the filters."""
        models, rows = self.models.copy(), np.ascontiguousarray(sample.rows)
        limits = self.ranges.limits if is_normal else np.full(len(models), np.inf)
        models["span"] = 0  # So that nothing is cut off.
        states, steps = noise.blank_states(len(models)), np.ascontiguousarray(sample.steps)
        self.ranges.add(*kernel.summarise(rows, steps, count, limits, models, states))
        self.forms[0] = self.ranges.apply(self.models)

    def _fit_noise(self, sample: Sample, raw: Array, options: AdaptiveOptions) -> None:
        residuals = noise.fit(sample.rows, raw, sample.steps, self.models)
        self.forms[1] = joint.fit_increment(residuals, options, self.models, self.joint_model)
        unwatched = self.pair_model[2] == 0
        self.pair_model = joint.fit_pairs(residuals, self.joint_model)
        np.copyto(self.pair_state, self.pair_model[:2], where=unwatched)
        self.joint_model["size"] = len(raw)

    def _fit_thresholds(self, options: AdaptiveOptions) -> None:
        """From the whole blocks, less the latest, in which a change may be brewing."""
        counted = int(self.joint_state["counted"][0])
        first = max(counted // BLOCK - BLOCKS + _SPARE_BLOCKS, 0)
        kept = np.arange(first, max(counted - sizes.QUARANTINE, self.sure) // BLOCK) % BLOCKS
        moving = self.models[(self.models["span"] > 0) & (self.models["noise"] > 0)]
        liveliness = moving["liveliness"].mean() if len(moving) else 1.0
        found = Thresholds.fit(self.peaks[kept], len(self.models), liveliness)
        for name, value in vars(found).items():
            self.joint_model[name] = value
        self.set_thresholds(options)

    def _observe(self, sample: Sample) -> None:
        """Score rows for their peaks alone."""
        breaks = np.flatnonzero(np.diff(sample.steps) > 1) + 1
        for start, rows in zip([0, *breaks], np.split(sample.rows, breaks), strict=True):
            out = np.zeros((len(rows), r.COLUMNS))
            self.score(np.ascontiguousarray(rows), int(sample.steps[start]), kernel.OBSERVE, out)

    def _grow_peaks(self, rows: int) -> None:
        """A young session holds only the blocks that it has used."""
        needed = min((int(self.joint_state["counted"][0]) + rows) // BLOCK + 1, BLOCKS)
        if needed > len(self.peaks):
            more = min(-(-needed // 64) * 64, BLOCKS) - len(self.peaks)
            self.peaks = np.vstack([self.peaks, np.zeros((more, r.CHARTS))])
