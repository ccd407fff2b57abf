"""A row's way from values to charts, compiled with Numba. Each statistic is computed only here.

Numba's cache notices changes to this file alone, so all compiled code and its constants stay in it.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from covwatch.adaptive import records as r
from covwatch.results import Array

# Structured arrays, and single records of them, with the fields in `records`.
Records = Any
Function = TypeVar("Function", bound=Callable[..., Any])

# What `score` does at a high chart: nothing; stop; or stop at a new fault and when all is quiet.
OBSERVE, WATCH, INCIDENT = range(3)
# The rows behind one peak.
BLOCK = 25
# An incident is over after this many rows with every chart under this share of its threshold.
QUIET_ROWS, _QUIET_SHARE = 30, 0.65
# Levels and activity are averages over about 12 values, the best of 4, 12 and 40 on recordings.
SMOOTHING = 2 / 13
# A trend predicts only after this many values.
SETTLING = 5
# Correlations are averages over about this many rows: enough to tell one pair from thousands.
PAIR_ROWS = 63
# They move slowly, so they are read only every so many rows.
_PAIR_STRIDE = 4
# Added to a pair's sum and difference, so that the rounding of twins is no change.
PAIR_FLOOR = 0.05
# Standardised values are cut off here, which bounds what one wild row can add to a CUSUM.
CLIP = 3.2
# Values are cut off at this many usual ranges, so that the filters recover from a wild stretch.
_FARTHEST = 50.0
# CUSUMs leak a little, so that a small standing error cannot build up for ever.
LEAK = 1 / 256
# A channel's CUSUMs for sudden changes seldom pass this by chance.
_UPSET = 7.0
# The tilts of the CUSUMs: each is the Gaussian log-likelihood ratio for one size of change.
_SPREAD_TILTS = np.array([0.25, 0.42, -1.0, 0, 0, 0, 0])  # Variance × 2, × 6 and ÷ 3
_LEVEL_TILTS = np.array([0, 0, 0, 0.75, 1.6, -0.75, -1.6])  # Standard deviations
_INCREMENT_TILTS = np.array([0.6, 1.6, -0.6, -1.6])
_CHART_OF_CUSUM = np.array(
    [r.SPREAD_UP, r.SPREAD_UP, r.SPREAD_DOWN, r.LEVEL, r.LEVEL, r.LEVEL, r.LEVEL]
)
_WAY_OF_CUSUM = np.array([r.NOISY, r.NOISY, r.QUIET, r.RISE, r.RISE, r.FALL, r.FALL])


def _compiled(fastmath: bool = False) -> Callable[[Function], Function]:
    """`fastmath` lets sums be reordered. It is only for code that never meets a NaN."""

    def decorate(function: Function) -> Function:
        inline = function.__name__.startswith("_") and not fastmath
        jit = partial(njit, nogil=True, error_model="numpy", fastmath=fastmath, forceinline=inline)
        try:
            return cast(Function, jit(cache=True)(function))
        except RuntimeError:  # There is nowhere to write a cache.
            return cast(Function, jit()(function))

    return decorate


@_compiled()
def _larger(first: float, second: float) -> float:
    """One instruction, where `max` takes several for its care of NaN."""
    return first if first > second else second


@_compiled()
def _clip(value: float, low: float, high: float) -> float:
    value = low if low > value else value
    return high if high < value else value


@_compiled()
def _tilted(residual: float, cusum: int) -> float:
    return float((_SPREAD_TILTS[cusum] * residual + _LEVEL_TILTS[cusum]) * residual)


@_compiled()
def tilts(values: Array) -> tuple[Array, Array]:
    """What each standardised value adds to the channels' and the joint CUSUMs, before any drift."""
    own, joint = np.empty((len(values), r.CHANNEL_CUSUMS)), np.empty((len(values), r.JOINT_CUSUMS))
    for i in range(len(values)):
        for k in range(r.CHANNEL_CUSUMS):
            own[i, k] = _tilted(values[i], k)
        for k in range(r.JOINT_CUSUMS):
            joint[i, k] = _INCREMENT_TILTS[k] * values[i]
    return own, joint


@_compiled()
def _filter(
    value: float, step: float, model: Records, state: Records
) -> tuple[float, float, float, float]:
    """Take a channel's next value. Every filter counts values, not rows, so a gap is no move.

    Returns the residual, the last value and the trend that predicted it, and the size of the
    median's step. After a long gap there are none of these, and they are NaN.
    """
    gap, state.seen = step - state.seen, step
    if gap > 3 * model.longest_gap or state.run == 0:
        state.run, state.last = 0, value
        state.trend = _clip(value, model.mean - model.leap, model.mean + model.leap)
    low, high = state.trend - model.leap, state.trend + model.leap
    held, trend = _clip(value, low, high), state.trend - model.mean
    last = _clip(state.last, low, high) - model.mean
    # A longer wait allows a larger move.
    stretch = _clip(gap / model.gap, 1.0, model.stretch)
    predicted = model.mean + model.last_weight * last + model.trend_weight * trend
    residual, move = (value - predicted - model.offset) / stretch, math.nan
    if state.run >= 2:
        # The median of three takes out a lone wild value.
        first, second = state.before_last, state.last
        median = _clip(value, -_larger(-first, -second), _larger(first, second))
        if model.span > 0:
            reach = _FARTHEST * model.span
            median = _clip(median, model.centre - reach, model.centre + reach)
        if math.isnan(state.level):
            state.level = median
        # A channel that is always slow keeps pace with the others' levels.
        rows = min(gap, model.gap)
        state.level += (SMOOTHING if rows <= 1 else 1 - (1 - SMOOTHING) ** rows) * (
            median - state.level
        )
        if state.run >= 3:
            move = abs(median - state.median) / stretch
            state.activity += SMOOTHING * (move - state.activity)
        state.median = median
    state.before_last, state.last = state.last, value
    state.run += 1
    state.trend += _larger(SMOOTHING, 1 / state.run) * (held - state.trend)
    if state.run == 1 or (state.run <= SETTLING and model.trend_weight != 0):
        return math.nan, math.nan, math.nan, math.nan
    return residual, last, trend, move


@_compiled()
def _note_gap(is_missing: bool, model: Records, state: Records) -> None:
    state.missed = state.missed + 1 if is_missing else 0
    if state.missed >= _larger(model.longest_gap, 2.0):
        state.doubt = 4 / SMOOTHING
    elif not is_missing:
        state.doubt = _larger(state.doubt - model.gap, 0.0)


@_compiled()
def regression_sums(
    rows: Array, steps: Array, fences: Array, models: Records, states: Records
) -> Array:
    """For each channel: the count, and the sums of products of the value, the last and the trend.

    Those are, in order: vv, vl, vt, ll, lt and tt. Values are held between the two `fences`.
    """
    sums = np.zeros((rows.shape[1], 7))
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            if not math.isnan(rows[i, j]):
                held = _clip(rows[i, j], fences[0, j], fences[1, j])
                value, last, trend, _ = _filter(held, steps[i], models[j], states[j])
                if not math.isnan(value):
                    sums[j, 0] += 1
                    sums[j, 1] += value * value
                    sums[j, 2] += value * last
                    sums[j, 3] += value * trend
                    sums[j, 4] += last * last
                    sums[j, 5] += last * trend
                    sums[j, 6] += trend * trend
    return sums


@_compiled()
def residuals(rows: Array, steps: Array, models: Records, states: Records) -> Array:
    """What the models do not predict of each value; NaN where they predict nothing."""
    out = np.empty(rows.shape)
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            out[i, j] = math.nan
            if not math.isnan(rows[i, j]):
                out[i, j] = _filter(rows[i, j], steps[i], models[j], states[j])[0]
    return out


@_compiled()
def summarise(
    rows: Array, steps: Array, count: int, limits: Array, models: Records, states: Records
) -> tuple[Array, Array]:
    """What the ranges learn from the last `count` rows, less any value beyond the `limits`.

    Returns the levels, and for each channel the sums that `Ranges` keeps: three of the steps, two
    of the values less their level, and the two extremes.
    """
    first, width = len(rows) - count, rows.shape[1]
    levels, sums = np.empty((count, width)), np.zeros((width, 7))
    for j in range(width):
        sums[j, 5], sums[j, 6] = math.inf, -math.inf
    for i in range(len(rows)):
        for j in range(width):
            value, model, state, move = rows[i, j], models[j], states[j], math.nan
            is_missing = not abs(value - model.centre) <= limits[j]
            if not is_missing:
                move = _filter(value, steps[i], model, state)[3]
            _note_gap(is_missing, model, state)
            if i < first:
                continue
            level = levels[i - first, j] = math.nan if state.doubt > 0 else state.level
            if not math.isnan(move):
                sums[j, 0] += 1
                sums[j, 1] += move
                sums[j, 2] += move * move
            if not is_missing:
                sums[j, 5], sums[j, 6] = -_larger(-sums[j, 5], -value), _larger(sums[j, 6], value)
                if not math.isnan(level):
                    sums[j, 3] += 1
                    sums[j, 4] += (value - level) ** 2
    return levels, sums


@_compiled(fastmath=True)
def _dot(first: Array, second: Array, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += first[j] * second[j]
    return total


@_compiled(fastmath=True)
def _quadratic(matrix: Array, values: Array) -> float:
    """Of a symmetric matrix, from its lower half. Four rows at a time keep the SIMD loop long."""
    total, odd = 0.0, len(values) % 4
    for i in range(odd):
        total += values[i] * _dot(matrix[i], values, odd)
    for i in range(odd, len(values), 4):
        a, b, c, d, left = values[i], values[i + 1], values[i + 2], values[i + 3], 0.0
        first, second, third, fourth = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
        for j in range(np.uint64(i)):
            left += values[j] * (a * first[j] + b * second[j] + c * third[j] + d * fourth[j])
        total += 2 * left
        for j in range(np.uint64(i), np.uint64(i + 4)):
            total += values[j] * (a * first[j] + b * second[j] + c * third[j] + d * fourth[j])
    return total


@_compiled()
def _mahalanobis(precision: Array, values: Array, absent: np.ndarray, count: int) -> float:
    """The squared distance of the values that are there. The first `count` of `absent` are not.

    Those are 0 in `values`. What they would explain is taken off by a Cholesky factorisation.
    """
    total = _quadratic(precision, values)
    if count:
        factor, solved = np.empty((count, count)), np.empty(count)
        for a in range(count):
            row = precision[absent[a]]
            for b in range(a):
                factor[a, b] = (row[absent[b]] - _dot(factor[a], factor[b], b)) / factor[b, b]
            factor[a, a] = math.sqrt(max(row[absent[a]] - _dot(factor[a], factor[a], a), 1e-12))
            solved[a] = (_dot(row, values, len(row)) - _dot(factor[a], solved, a)) / factor[a, a]
            total -= solved[a] * solved[a]
    return max(total, 0.0)


@_compiled()
def _energy(form: Array, row: Array, models: Records, values: Array, absent: np.ndarray) -> float:
    """The increment's quadratic form of a standardised row; NaN if over a tenth is missing."""
    count, taking_part, filled = 0, 0, 0.0
    for j in range(len(row)):
        values[j] = 0
        if models[j].share > 0:
            taking_part += 1
            if math.isnan(row[j]):
                absent[count] = j
                count += 1
                filled += models[j].share
            else:
                values[j] = row[j]
    if taking_part == 0 or 10 * count > taking_part:
        return math.nan
    return _mahalanobis(form, values, absent, count) + filled


@_compiled()
def energies(form: Array, rows: Array, models: Records) -> Array:
    out, values, absent = np.empty(len(rows)), np.empty(len(form)), np.empty(len(form), np.int64)
    for i in range(len(rows)):
        out[i] = _energy(form, rows[i], models, values, absent)
    return out


@_compiled()
def _direction(row: Array, out: np.ndarray, rates: np.ndarray) -> None:
    """The row at about unit size, so that a loud row has no more say in a correlation."""
    total, count = 2.0, 2.0
    for value in row:
        if not math.isnan(value):
            total, count = total + value * value, count + 1
    factor = math.sqrt(count / total)
    for j in range(len(row)):
        is_missing = math.isnan(row[j])
        out[j] = 0.0 if is_missing else row[j] * factor
        rates[j] = 0.0 if is_missing else math.sqrt(2 / (PAIR_ROWS + 1))


@_compiled()
def directions(rows: Array) -> np.ndarray:
    out, rates = np.empty(rows.shape, np.float32), np.empty(rows.shape[1], np.float32)
    for i in range(len(rows)):
        _direction(rows[i], out[i], rates)
    return out


@_compiled(fastmath=True)
def _correlate(row: np.ndarray, rates: np.ndarray, means: np.ndarray) -> None:
    """Move each pair's mean squared sum and difference.

    The indices are unsigned, since a test for negative ones would keep the loop from SIMD.
    """
    at, floor = np.uint64(0), np.float32(PAIR_FLOOR)
    sums, differences = means[0], means[1]
    for i in range(len(row)):
        value, rate = row[i], rates[i]
        for j in range(np.uint64(i)):
            plus, minus, pace, k = value + row[j], value - row[j], rate * rates[j], at + j
            sums[k] += pace * (plus * plus + floor - sums[k])
            differences[k] += pace * (minus * minus + floor - differences[k])
        at += np.uint64(i)


@_compiled(fastmath=True)
def _strain(model: np.ndarray, means: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """Each pair's strain into `out`. Returns the largest, and their sum with each one capped.

    Take each of a pair's two means over the model's. Half the log of their ratio is the move z of
    its correlation, on Fisher's scale. The strain is sinh²z over the variance of z.
    """
    sums, differences, total, cap = means[0], means[1], np.float32(0), np.float32(9)
    usual_sums, usual_differences, weights = model[0], model[1], model[2]
    for k in range(len(out)):
        a, b = sums[k] * usual_differences[k], differences[k] * usual_sums[k]
        strain = weights[k] * (a - b) * (a - b) / (a * b)
        out[k] = strain
        total += strain if strain < cap else cap
    # Floats that are not negative have the order of their bits, whose maximum SIMD can take.
    bits, top = out.view(np.int32), np.int32(0)
    for k in range(len(bits)):
        top = bits[k] if bits[k] > top else top
    return float(np.int32(top).view(np.float32)), float(total)


@_compiled()
def _pair_evidence(strain: float) -> float:
    return PAIR_ROWS * math.asinh(math.sqrt(strain / PAIR_ROWS)) ** 2 / 2


@_compiled()
def _pair_charts(
    joint: Records, model: np.ndarray, state: np.ndarray, strains: np.ndarray, out: Array
) -> None:
    largest, total = _strain(model, state, strains)
    out[r.PAIR] = _pair_evidence(largest)
    if joint.pairs > 1:
        # The mean strain is about χ² over its degrees of freedom.
        excess = max((total / joint.pairs) ** (1 / 3) - 1, 0.0)
        out[r.SHAPE] = excess * excess * 9 * joint.freedom / 4


@_compiled()
def _channel(
    value: float,
    raw: float,
    step: float,
    model: Records,
    state: Records,
    kept: float,
    ceiling: Array,
) -> float:
    """Move a channel's filters and CUSUMs. Returns its value for the joint charts, or NaN."""
    gap = step - state.seen
    residual = _filter(value, step, model, state)[0]
    state.repeats, state.raw = state.repeats + 1 if raw == state.raw else 0, raw
    if math.isnan(residual) or model.noise == 0:
        return math.nan
    residual = _clip(residual / model.noise, -CLIP, CLIP)
    # At another pace than the usual one, a small residual says nothing.
    is_usual = model.stretch < 1.05 or model.gap / 1.5 < gap < 1.5 * model.gap
    # Values that come faster than usual have more in common than the model knows.
    worth = gap / model.gap if gap < model.gap else 1.0
    for k in range(r.CHANNEL_CUSUMS):
        if is_usual or _CHART_OF_CUSUM[k] != r.SPREAD_DOWN:
            gain = worth * model.weights[k] * (_tilted(residual, k) - model.drifts[k])
            state.cusums[k] = _clip(kept * state.cusums[k] + gain, 0, ceiling[_CHART_OF_CUSUM[k]])
    return (residual - model.joint_mean) / model.joint_sd if is_usual else math.nan


@_compiled()
def _is_tolerated(model: Records, state: Records) -> bool:
    """A step of the median of Gaussian noise is about 0.4 standard deviations on average."""
    return bool(
        abs(state.level - model.mean) < model.tolerance
        and abs(state.activity - model.mean_step) < 0.4 * model.tolerance
    )


@_compiled()
def _departures(model: Records, state: Records, paired: float, limits: Array, out: Array) -> None:
    """How far a channel is from its baseline in each way, in `out[0]`; and in `out[1]`, how near
    each is to an alarm of its own, where 1 is one."""
    for way in range(r.WAYS):
        out[0, way] = out[1, way] = 0
    out[0, r.STUCK] = out[1, r.STUCK] = state.repeats * model.repeat_evidence / limits[r.FROZEN]
    out[0, r.PAIRED] = out[1, r.PAIRED] = paired / limits[r.PAIR]
    if _is_tolerated(model, state) or model.noise == 0 or math.isnan(state.level):
        return
    for k in range(r.CHANNEL_CUSUMS):
        way = _WAY_OF_CUSUM[k]
        out[1, way] = max(out[1, way], state.cusums[k] / limits[_CHART_OF_CUSUM[k]])
    shift = _clip((state.level - model.centre) / model.level_sd, -1e6, 1e6)
    way = r.RISE if shift > 0 else r.FALL
    floor = model.step_sd / 4
    ratio = _clip((state.activity + floor) / (model.mean_step + floor), 1e-6, 1e6)
    out[0, way], out[0, r.NOISY], out[0, r.QUIET] = abs(shift), ratio, 1 / ratio
    if model.span > 0:
        out[1, way] = max(out[1, way], abs(shift) / limits[r.DISTANCE])
        excess = (state.activity - model.mean_step) / model.step_sd
        out[1, r.NOISY] = max(out[1, r.NOISY], 2 * excess / limits[r.ACTIVITY])


@_compiled()
def _channel_charts(
    models: Records,
    states: Records,
    precision: Array,
    values: Array,
    absent: np.ndarray,
    out: Array,
) -> None:
    """The charts that are read off the channels' own filters and CUSUMs."""
    count, frozen, wider, narrower, level, activity = 0, 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(len(models)):
        model, state = models[j], states[j]
        is_fresh, is_heard, sums = state.doubt == 0, not _is_tolerated(model, state), state.cusums
        if is_fresh:
            frozen = _larger(frozen, state.repeats * model.repeat_evidence)
        if is_heard and state.missed <= 3 * model.longest_gap:
            wider, narrower = _larger(wider, _larger(sums[0], sums[1])), _larger(narrower, sums[2])
            level = _larger(level, _larger(_larger(sums[3], sums[4]), _larger(sums[5], sums[6])))
        values[j] = 0
        if model.span > 0 and is_fresh and is_heard:
            values[j] = (state.level - model.centre) / model.span
            activity += state.activity / model.step_sd
        elif model.span > 0:
            absent[count] = j
            count += 1
            activity += model.mean_step / model.step_sd
    out[r.SPREAD_UP], out[r.SPREAD_DOWN], out[r.LEVEL] = wider, narrower, level
    out[r.FROZEN], out[r.ACTIVITY] = frozen, activity
    out[r.DISTANCE] = math.sqrt(_mahalanobis(precision, values, absent, count))


@_compiled()
def _increment_charts(
    energy: float, joint: Records, state: Records, kept: float, ceiling: Array, out: Array
) -> None:
    if joint.sd > 0 and not math.isnan(energy):
        # The cube root of a χ² is close to normal.
        out[r.INCREMENT] = _clip((energy ** (1 / 3) - joint.mean) / joint.sd, -CLIP, CLIP)
        state.psi += out[r.INCREMENT] / math.sqrt(joint.size)
    for k in range(r.JOINT_CUSUMS):
        chart, gain = r.INCREMENT_UP + k // 2, 0.0
        if out[r.INCREMENT] != 0:
            gain = joint.weights[k] * (_INCREMENT_TILTS[k] * out[r.INCREMENT] - joint.drifts[k])
        state.cusums[k] = _clip(kept * state.cusums[k] + gain, 0, ceiling[chart])
        out[chart] = max(out[chart], state.cusums[k])


@_compiled()
def _judge(joint: Records, state: Records, peaks: Array, is_counted: bool, out: Array) -> None:
    """Hold the charts against their thresholds, and keep their peaks."""
    block, highest = peaks[int(state.counted) // BLOCK % len(peaks)], 0.0
    for chart in range(r.CHARTS):
        share = out[chart] / joint.thresholds[chart]
        highest = max(highest, share)
        state.charts[chart] = out[chart]
        state.highest[chart] = max(state.highest[chart], out[chart])
        state.rising[chart] = state.rising[chart] + 1 if share > 0.4 else 0
        if is_counted:
            block[chart] = max(out[chart], block[chart] if state.counted % BLOCK else 0.0)
    state.counted += is_counted
    state.quiet = state.quiet + 1 if highest < _QUIET_SHARE else 0
    # On a log scale, a large change leaves the plot readable.
    state.score = highest if highest <= 1 else 1 + math.log(highest)


@_compiled()
def departures(
    models: Records,
    states: Records,
    joint_model: Records,
    pair_model: np.ndarray,
    pair_state: np.ndarray,
) -> Array:
    """`_departures` of every channel, p × 2 × WAYS, with each channel's own most strained pair."""
    width, limits = len(models), joint_model[0].thresholds
    strains, paired, at = np.empty(pair_state.shape[1], np.float32), np.zeros(width), 0
    _strain(pair_model, pair_state, strains)
    for i in range(width):
        for j in range(i):
            paired[i], paired[j] = max(paired[i], strains[at + j]), max(paired[j], strains[at + j])
        at += i
    out = np.empty((width, 2, r.WAYS))
    for j in range(width):
        _departures(models[j], states[j], _pair_evidence(paired[j]), limits, out[j])
    return out


@_compiled()
def score(
    rows: Array,
    first_step: int,
    mode: int,
    season: Array,
    models: Records,
    joint_model: Records,
    forms: Array,
    pair_model: np.ndarray,
    states: Records,
    joint_state: Records,
    pair_state: np.ndarray,
    peaks: Array,
    reach: Array,
    out: Array,
) -> tuple[int, bool]:
    """Score rows into `out`, which starts as zeros. Returns how many, and whether it stopped.

    `forms` holds the levels' precision and the increment's form. In an incident, `reach[0]` gathers
    each channel's largest departures, and one beyond `reach[1]` is a new fault.
    """
    joint, state, width = joint_model[0], joint_state[0], len(models)
    standard, values, absent = np.empty(width), np.empty(width), np.empty(width, np.int64)
    direction, rates = np.empty(width, np.float32), np.empty(width, np.float32)
    strains = np.empty(pair_state.shape[1], np.float32)
    ceiling, departed = np.empty(r.CHARTS), np.empty((2, r.WAYS))
    for chart in range(r.CHARTS):
        # In an incident the CUSUMs stay near their thresholds, so that they fall when it ends.
        ceiling[chart] = 1.5 * joint.thresholds[chart] if mode == INCIDENT else math.inf
    kept = 1 - (state.leak if mode == INCIDENT else LEAK)
    for i in range(len(rows)):
        row, step, result, present = rows[i], float(first_step + i), out[i], 0
        for value in row:
            present += not math.isnan(value)
        if present == 0:
            result[r.SCORE], result[r.PSI] = state.score, state.psi
            continue
        pattern = season[(first_step + i) % len(season)]
        for j in range(width):
            value, standard[j] = row[j] - pattern[j], math.nan
            if not math.isnan(value):
                standard[j] = _channel(value, row[j], step, models[j], states[j], kept, ceiling)
            _note_gap(math.isnan(value), models[j], states[j])
            # A channel that is itself upset says nothing about its correlations.
            sums = states[j].cusums
            upset = _larger(_larger(sums[1], sums[2]), _larger(sums[4], sums[6]))
            values[j] = standard[j] if upset < _UPSET else math.nan
            if _is_tolerated(models[j], states[j]):
                standard[j] = math.nan

        _direction(values, direction, rates)
        _correlate(direction, rates, pair_state)
        result[r.PAIR], result[r.SHAPE] = state.charts[r.PAIR], state.charts[r.SHAPE]
        if state.rows % _PAIR_STRIDE == 0:
            _pair_charts(joint, pair_model, pair_state, strains, result)
        state.rows += 1
        energy = _energy(forms[1], standard, models, values, absent)
        _increment_charts(energy, joint, state, kept, ceiling, result)
        _channel_charts(models, states, forms[0], values, absent, result)
        _judge(joint, state, peaks, mode != INCIDENT, result)
        result[r.SCORE], result[r.PSI] = state.score, state.psi

        stops = mode == WATCH and state.score > 1
        if mode == INCIDENT:
            stops = state.quiet >= QUIET_ROWS
            for j in range(width):
                _departures(models[j], states[j], result[r.PAIR], joint.thresholds, departed)
                for way in range(r.WAYS):
                    reach[0, j, way] = max(reach[0, j, way], departed[0, way])
                    if (
                        departed[0, way] > reach[1, j, way]
                        and min(departed[1, way], state.score) > 1
                    ):
                        stops = True
        if stops:
            return i + 1, True
    return len(rows), False
