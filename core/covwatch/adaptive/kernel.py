"""A row's way from values to charts, compiled with Numba. Each statistic is computed only here.

Numba's cache notices changes to this file alone, so all compiled code and its constants stay in it.

The work on single channels is done for a group of them at once, always called `c`, so that the
compiler can use SIMD. It does so only in a loop with an unsigned index and no branch, which is the
reason for `_pick`, `&` and `|`.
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

# The most channels in a group. With a power of two, its fields would share the same cache lines.
_LANES = 136
# What a group holds of the present row, beside its channels' models and states.
_WORKINGS = (
    "value",  # NaN if it is missing.
    "waited",  # The rows since the value before.
    "pace",  # How far the level moves towards the value.
    "residual",
    "from_last",  # The last value and the trend that predicted it, each less the mean.
    "from_trend",
    "move",  # The size of the median's step.
    "usual",  # The residual if it came at the usual pace; else NaN.
    "worth",  # Its weight in the CUSUMs.
)
# What each channel brings to the charts: values for the pairs, the increment and the two range
# charts, and then its evidence of a freeze, a wider spread, a narrower one and a shift.
_CALM, _STANDARD, _DISTANCE, _ACTIVITY, _FROZEN, _WIDER, _NARROWER, _SHIFTED, _READINGS = range(9)
# Each field has a lane for each channel, from channel `first` on, and `count` are in use.
_GROUP = np.dtype(
    [
        *(
            (name, "<f8", (*record[name].shape, _LANES))
            for record in (r.CHANNEL_MODEL, r.CHANNEL_STATE)
            for name in record.names or ()
        ),
        *((name, "<f8", _LANES) for name in _WORKINGS),
        ("readings", "<f8", (_READINGS, _LANES)),
        ("first", "<u8"),
        ("count", "<u8"),
        ("alignment", "<u8", 2),
    ]
)
# The numbers in each record
_GROUP_SIZE, _MODEL_SIZE, _STATE_SIZE = (
    record.itemsize // 8 for record in (_GROUP, r.CHANNEL_MODEL, r.CHANNEL_STATE)
)


def _compiled(fastmath: bool = False, inline: bool = True) -> Callable[[Function], Function]:
    """`fastmath` lets sums be reordered. It is only for code that never meets a NaN."""

    def decorate(function: Function) -> Function:
        jit = partial(
            njit, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True
        )
        if function.__name__.startswith("_"):  # Python never calls it, and its callers are cached.
            private = jit(forceinline=inline and not fastmath, no_cpython_wrapper=True)
            return cast(Function, private(function))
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
def _smaller(first: float, second: float) -> float:
    return first if first < second else second


@_compiled()
def _pick(condition: bool, first: float, second: float) -> float:
    return first if condition else second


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
def _place(channel: int, number: int) -> np.uint64:
    """Where the groups keep a number of a channel's model, or of its state, which follows."""
    return np.uint64(channel // _LANES * _GROUP_SIZE + number * _LANES + channel % _LANES)


@_compiled(inline=False)
def _group(models: Records, states: Records) -> Records:
    groups = np.empty(-(-len(models) // _LANES), _GROUP)
    for g in range(len(groups)):
        groups[g].first, groups[g].count = g * _LANES, min(_LANES, len(models) - g * _LANES)
    cells, model, state = groups.view(np.float64), models.view(np.float64), states.view(np.float64)
    for j in range(len(models)):
        for k in range(_MODEL_SIZE):
            cells[_place(j, k)] = model[j * _MODEL_SIZE + k]
        for k in range(_STATE_SIZE):
            cells[_place(j, _MODEL_SIZE + k)] = state[j * _STATE_SIZE + k]
    return groups


@_compiled()
def _ungroup(groups: Records, states: Records) -> None:
    """Write the states back."""
    cells, state = groups.view(np.float64), states.view(np.float64)
    for j in range(len(states)):
        for k in range(_STATE_SIZE):
            state[j * _STATE_SIZE + k] = cells[_place(j, _MODEL_SIZE + k)]


@_compiled()
def _copy_lanes(lanes: Array, c: Records, out: Array) -> None:
    """Into the columns of the group's channels."""
    first, count = c.first, c.count
    for k in range(len(lanes)):
        for j in range(count):
            out[k, first + j] = lanes[k, j]


@_compiled(inline=False)
def _filter(c: Records, step: float) -> None:
    """Take the channels' next values. Every filter counts values, not rows, so a gap is no move.

    With no value, or after a long gap, there is no residual and no move: they are NaN.
    """
    slow = 0
    for j in range(c.count):
        c.waited[j], c.pace[j] = step - c.seen[j], SMOOTHING
        slow += (c.waited[j] > 1) & (c.gap[j] > 1)
    # A channel that is always slow keeps pace with the others' levels.
    for j in range(c.count if slow else np.uint64(0)):
        rows = min(c.waited[j], c.gap[j])
        if rows > 1 and not math.isnan(c.value[j]):
            c.pace[j] = 1 - (1 - SMOOTHING) ** rows
    for j in range(c.count):
        value, mean, leap, is_there = c.value[j], c.mean[j], c.leap[j], not math.isnan(c.value[j])
        is_first = (c.waited[j] > 3 * c.longest_gap[j]) | (c.run[j] == 0)
        run, last = _pick(is_first, 0.0, c.run[j]), _pick(is_first, value, c.last[j])
        trend = _pick(is_first, _clip(value, mean - leap, mean + leap), c.trend[j])
        low, high = trend - leap, trend + leap
        from_last, from_trend = _clip(last, low, high) - mean, trend - mean
        predicted = mean + c.last_weight[j] * from_last + c.trend_weight[j] * from_trend
        # A longer wait allows a larger move.
        stretch = _clip(c.waited[j] / c.gap[j], 1.0, c.stretch[j])
        is_settled = (run > 0) & ((run >= SETTLING) | (c.trend_weight[j] == 0))
        c.residual[j] = _pick(is_settled, (value - predicted - c.offset[j]) / stretch, math.nan)
        c.from_last[j], c.from_trend[j] = from_last, from_trend

        # The median of three takes out a lone wild value.
        median = _clip(value, _smaller(c.before_last[j], last), _larger(c.before_last[j], last))
        reach = _pick(c.span[j] > 0, _FARTHEST * c.span[j], math.inf)
        median = _clip(median, c.centre[j] - reach, c.centre[j] + reach)
        level = _pick(math.isnan(c.level[j]), median, c.level[j])
        move = abs(median - c.median[j]) / stretch
        has_median, has_move = is_there & (run >= 2), is_there & (run >= 3)
        c.move[j] = _pick(has_move & is_settled, move, math.nan)
        c.level[j] = _pick(has_median, level + c.pace[j] * (median - level), c.level[j])
        c.activity[j] += _pick(has_move, SMOOTHING * (move - c.activity[j]), 0.0)
        c.median[j] = _pick(has_median, median, c.median[j])

        trend += _larger(SMOOTHING, 1 / (run + 1)) * (_clip(value, low, high) - trend)
        c.trend[j] = _pick(is_there, trend, c.trend[j])
        c.run[j] = _pick(is_there, run + 1, c.run[j])
        c.before_last[j] = _pick(is_there, last, c.before_last[j])
        c.last[j], c.seen[j] = _pick(is_there, value, c.last[j]), _pick(is_there, step, c.seen[j])


@_compiled()
def _note_gaps(c: Records) -> None:
    for j in range(c.count):
        is_missing = math.isnan(c.value[j])
        c.missed[j] = _pick(is_missing, c.missed[j] + 1, 0.0)
        doubt = _pick(is_missing, c.doubt[j], _larger(c.doubt[j] - c.gap[j], 0.0))
        c.doubt[j] = _pick(c.missed[j] >= _larger(c.longest_gap[j], 2.0), 4 / SMOOTHING, doubt)


@_compiled()
def regression_sums(
    rows: Array, steps: Array, fences: Array, models: Records, states: Records
) -> Array:
    """For each channel: the count, and the sums of products of the value, the last and the trend.

    Those are, in order: vv, vl, vt, ll, lt and tt. Values are held between the two `fences`.
    """
    out = np.empty((7, rows.shape[1]))
    for c in _group(models, states):
        sums, first = np.zeros((7, _LANES)), c.first
        for i in range(len(rows)):
            for j in range(c.count):
                c.value[j] = _clip(rows[i, first + j], fences[0, first + j], fences[1, first + j])
            _filter(c, steps[i])
            for j in range(c.count):
                counts = not math.isnan(c.residual[j])
                value = _pick(counts, c.residual[j], 0.0)
                last = _pick(counts, c.from_last[j], 0.0)
                trend = _pick(counts, c.from_trend[j], 0.0)
                sums[0, j] += counts
                sums[1, j] += value * value
                sums[2, j] += value * last
                sums[3, j] += value * trend
                sums[4, j] += last * last
                sums[5, j] += last * trend
                sums[6, j] += trend * trend
        _copy_lanes(sums, c, out)
    return out


@_compiled()
def residuals(rows: Array, steps: Array, models: Records, states: Records) -> Array:
    """What the models do not predict of each value; NaN where they predict nothing."""
    out = np.empty(rows.shape)
    for c in _group(models, states):
        first = c.first
        for i in range(len(rows)):
            for j in range(c.count):
                c.value[j] = rows[i, first + j]
            _filter(c, steps[i])
            for j in range(c.count):
                out[i, first + j] = c.residual[j]
    return out


@_compiled()
def summarise(
    rows: Array, steps: Array, count: int, limits: Array, models: Records, states: Records
) -> tuple[Array, Array]:
    """What the ranges learn from the last `count` rows, less any value beyond the `limits`.

    Returns the levels, and for each channel the sums that `Ranges` keeps: three of the steps, two
    of the values less their level, and the two extremes.
    """
    skipped, width = len(rows) - count, rows.shape[1]
    levels, out = np.empty((count, width)), np.empty((7, width))
    for c in _group(models, states):
        sums, first = np.zeros((7, _LANES)), c.first
        for j in range(c.count):
            sums[5, j], sums[6, j] = math.inf, -math.inf
        for i in range(len(rows)):
            for j in range(c.count):
                value = rows[i, first + j]
                c.value[j] = _pick(abs(value - c.centre[j]) <= limits[first + j], value, math.nan)
            _filter(c, steps[i])
            _note_gaps(c)
            if i < skipped:
                continue
            for j in range(c.count):
                level = levels[i - skipped, first + j] = _pick(c.doubt[j] > 0, math.nan, c.level[j])
                value, move = c.value[j], c.move[j]
                has_move, has_rest = not math.isnan(move), not math.isnan(value - level)
                sums[0, j] += has_move
                sums[1, j] += _pick(has_move, move, 0.0)
                sums[2, j] += _pick(has_move, move * move, 0.0)
                sums[3, j] += has_rest
                sums[4, j] += _pick(has_rest, (value - level) * (value - level), 0.0)
                sums[5, j], sums[6, j] = _smaller(value, sums[5, j]), _larger(value, sums[6, j])
        _copy_lanes(sums, c, out)
    return levels, out


@_compiled()
def histograms(values: Array, bins: int) -> Array:
    """The counts of each column's standardised values, in bins whose middles go from end to end."""
    counts = np.zeros((values.shape[1], bins))
    for i in range(len(values)):
        for j in range(values.shape[1]):
            place = values[i, j] * ((bins - 1) / (2 * CLIP)) + bins / 2
            if 0 <= place < bins:
                counts[j, np.uint32(place)] += 1
    return counts


@_compiled()
def scatters(values: Array, squared: bool) -> Array:
    """For each column, or its square: the scatter of its blocks' sums, and that of its values."""
    count, width = values.shape
    sums = np.zeros((5, width))
    means, seen, block, between, within = sums[0], sums[1], sums[2], sums[3], sums[4]
    for i in range(count):
        for j in range(width):
            value = values[i, j] * _pick(squared, values[i, j], 1.0)
            means[j] += _pick(math.isnan(value), 0.0, value)
            seen[j] += not math.isnan(value)
    for j in range(width):
        means[j] /= _larger(seen[j], 1.0)
    for i in range(count):
        for j in range(width):
            value = values[i, j] * _pick(squared, values[i, j], 1.0)
            value = _pick(math.isnan(value), 0.0, value - means[j])
            block[j] += value
            within[j] += value * value
        if (count - 1 - i) % BLOCK == 0:  # The last block ends with the last row.
            for j in range(width):
                between[j] += _pick(i + 1 >= BLOCK, block[j] * block[j], 0.0)
                block[j] = 0
    return sums[3:]


@_compiled()
def _count_gaps(values: Array) -> int:
    count = 0
    for j in range(len(values)):
        count += math.isnan(values[j])
    return count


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
def _mahalanobis(precision: Array, values: Array, absent: np.ndarray) -> tuple[float, int]:
    """The squared distance of the values that are there, and how many are not.

    Those are listed in `absent`, and set to 0. What they would explain is taken off by a Cholesky
    factorisation.
    """
    count = 0
    for j in range(len(values) if _count_gaps(values) else 0):
        if math.isnan(values[j]):
            values[j], absent[count] = 0, j
            count += 1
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
    return max(total, 0.0), count


@_compiled()
def _energy(form: Array, row: Array, shares: Array, values: Array, absent: np.ndarray) -> float:
    """The increment's quadratic form of a standardised row; NaN if over a tenth is missing."""
    taking_part = 0
    for j in range(len(row)):
        values[j] = _pick(shares[j] > 0, row[j], 0.0)
        taking_part += shares[j] > 0
    if taking_part == 0 or 10 * _count_gaps(values) > taking_part:
        return math.nan
    total, count = _mahalanobis(form, values, absent)
    for a in range(count):
        total += shares[absent[a]]
    return total


@_compiled()
def energies(form: Array, rows: Array, shares: Array) -> Array:
    out, values, absent = np.empty(len(rows)), np.empty(len(form)), np.empty(len(form), np.int64)
    for i in range(len(rows)):
        out[i] = _energy(form, rows[i], shares, values, absent)
    return out


@_compiled()
def _direction(row: Array, values: Array, out: np.ndarray, rates: np.ndarray) -> None:
    """The row at about unit size, so that a loud row has no more say in a correlation."""
    for j in range(len(row)):
        values[j] = _pick(math.isnan(row[j]), 0.0, row[j])
        rates[j] = _pick(math.isnan(row[j]), 0.0, math.sqrt(2 / (PAIR_ROWS + 1)))
    factor = math.sqrt((2 + len(row) - _count_gaps(row)) / (2 + _dot(values, values, len(row))))
    for j in range(len(row)):
        out[j] = values[j] * factor


@_compiled()
def directions(rows: Array) -> Array:
    out, rates = np.empty(rows.shape), np.empty(rows.shape[1], np.float32)
    values = np.empty(rows.shape[1])
    for i in range(len(rows)):
        _direction(rows[i], values, out[i], rates)
    return out


@_compiled(fastmath=True)
def _correlate(row: np.ndarray, rates: np.ndarray, means: np.ndarray) -> None:
    """Move each pair's mean squared sum and difference."""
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
    top = np.int32(0)
    for k in range(len(out)):
        a, b = sums[k] * usual_differences[k], differences[k] * usual_sums[k]
        strain = weights[k] * (a - b) * (a - b) / (a * b)
        out[k] = strain
        total += strain if strain < cap else cap
        # Floats that are not negative have the order of their bits, whose maximum SIMD can take.
        bits = np.float32(strain).view(np.int32)
        top = bits if bits > top else top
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
def _accumulate(c: Records, kept: float, ceiling: Array) -> None:
    """Standardise the residuals, and move the channels' CUSUMs."""
    for j in range(c.count):
        residual = _pick(c.noise[j] == 0, math.nan, c.residual[j] / c.noise[j])
        c.residual[j], waited, gap = _clip(residual, -CLIP, CLIP), c.waited[j], c.gap[j]
        # At another pace than the usual one, a small residual says nothing.
        is_usual = (c.stretch[j] < 1.05) | ((gap / 1.5 < waited) & (waited < 1.5 * gap))
        c.usual[j] = _pick(is_usual, c.residual[j], math.nan)
        # Values that come faster than usual have more in common than the model knows.
        c.worth[j] = _smaller(waited / gap, 1.0)
    for k in range(r.CHANNEL_CUSUMS):
        chart = _CHART_OF_CUSUM[k]
        highest, is_narrowing = ceiling[chart], chart == r.SPREAD_DOWN
        for j in range(c.count):
            residual, old = _pick(is_narrowing, c.usual[j], c.residual[j]), c.cusums[k, j]
            gain = c.worth[j] * c.weights[k, j] * (_tilted(residual, k) - c.drifts[k, j])
            # Storing the old sum only where there is no value would need a slow masked store.
            is_missing = math.isnan(residual)
            total = _pick(is_missing, 1.0, kept) * old + _pick(is_missing, 0.0, gain)
            c.cusums[k, j] = _clip(total, 0.0, _pick(is_missing, math.inf, highest))


@_compiled()
def _is_tolerated(c: Records, j: int) -> bool:
    """A step of the median of Gaussian noise is about 0.4 standard deviations on average."""
    is_near = abs(c.level[j] - c.mean[j]) < c.tolerance[j]
    return bool(is_near & (abs(c.activity[j] - c.mean_step[j]) < 0.4 * c.tolerance[j]))


@_compiled(inline=False)
def _read(c: Records, row: Array, out: Array) -> None:
    """Count the repeats in the raw `row`, and write the channels' `_READINGS` into `out`."""
    first = c.first
    for j in range(c.count):
        raw, is_there = row[first + j], not math.isnan(c.value[j])
        c.repeats[j] = _pick(is_there, _pick(raw == c.raw[j], c.repeats[j] + 1, 0.0), c.repeats[j])
        c.raw[j] = _pick(is_there, raw, c.raw[j])
    for j in range(c.count):
        is_fresh, is_heard = c.doubt[j] == 0, not _is_tolerated(c, j)
        standard = (c.usual[j] - c.joint_mean[j]) / c.joint_sd[j]
        # A channel that is itself upset says nothing about its correlations.
        upset = _larger(c.cusums[1, j], c.cusums[2, j])
        upset = _larger(upset, _larger(c.cusums[4, j], c.cusums[6, j]))
        c.readings[_CALM, j] = _pick(upset < _UPSET, standard, math.nan)
        c.readings[_STANDARD, j] = _pick(is_heard, standard, math.nan)
        has_range, counts = c.span[j] > 0, is_fresh & is_heard
        distance = _pick(counts, (c.level[j] - c.centre[j]) / c.span[j], math.nan)
        c.readings[_DISTANCE, j] = _pick(has_range, distance, 0.0)
        activity = _pick(counts, c.activity[j], c.mean_step[j]) / c.step_sd[j]
        c.readings[_ACTIVITY, j] = _pick(has_range, activity, 0.0)
        c.readings[_FROZEN, j] = _pick(is_fresh, c.repeats[j] * c.repeat_evidence[j], 0.0)
        is_live = is_heard & (c.missed[j] <= 3 * c.longest_gap[j])
        rise = _larger(c.cusums[3, j], c.cusums[4, j])
        fall = _larger(c.cusums[5, j], c.cusums[6, j])
        c.readings[_WIDER, j] = _pick(is_live, _larger(c.cusums[0, j], c.cusums[1, j]), 0.0)
        c.readings[_NARROWER, j] = _pick(is_live, c.cusums[2, j], 0.0)
        c.readings[_SHIFTED, j] = _pick(is_live, _larger(rise, fall), 0.0)
    _copy_lanes(c.readings, c, out)


@_compiled()
def _departures(c: Records, j: int, paired: float, limits: Array, out: Array) -> None:
    """How far a channel is from its baseline in each way, in `out[0]`; and in `out[1]`, how near
    each is to an alarm of its own, where 1 is one."""
    for way in range(r.WAYS):
        out[0, way] = out[1, way] = 0
    out[0, r.STUCK] = out[1, r.STUCK] = c.repeats[j] * c.repeat_evidence[j] / limits[r.FROZEN]
    out[0, r.PAIRED] = out[1, r.PAIRED] = paired / limits[r.PAIR]
    if _is_tolerated(c, j) or c.noise[j] == 0 or math.isnan(c.level[j]):
        return
    for k in range(r.CHANNEL_CUSUMS):
        way = _WAY_OF_CUSUM[k]
        out[1, way] = max(out[1, way], c.cusums[k, j] / limits[_CHART_OF_CUSUM[k]])
    shift = _clip((c.level[j] - c.centre[j]) / c.level_sd[j], -1e6, 1e6)
    way = r.RISE if shift > 0 else r.FALL
    floor = c.step_sd[j] / 4
    ratio = _clip((c.activity[j] + floor) / (c.mean_step[j] + floor), 1e-6, 1e6)
    out[0, way], out[0, r.NOISY], out[0, r.QUIET] = abs(shift), ratio, 1 / ratio
    if c.span[j] > 0:
        out[1, way] = max(out[1, way], abs(shift) / limits[r.DISTANCE])
        excess = (c.activity[j] - c.mean_step[j]) / c.step_sd[j]
        out[1, r.NOISY] = max(out[1, r.NOISY], 2 * excess / limits[r.ACTIVITY])


@_compiled()
def _channel_charts(readings: Array, precision: Array, absent: np.ndarray, out: Array) -> None:
    """The charts that are read off the channels' own filters and CUSUMs."""
    frozen, wider, narrower, shifted, activity = 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(readings.shape[1]):
        frozen = _larger(readings[_FROZEN, j], frozen)
        wider = _larger(readings[_WIDER, j], wider)
        narrower = _larger(readings[_NARROWER, j], narrower)
        shifted = _larger(readings[_SHIFTED, j], shifted)
        activity += readings[_ACTIVITY, j]
    out[r.SPREAD_UP], out[r.SPREAD_DOWN], out[r.LEVEL] = wider, narrower, shifted
    out[r.FROZEN], out[r.ACTIVITY] = frozen, activity
    out[r.DISTANCE] = math.sqrt(_mahalanobis(precision, readings[_DISTANCE], absent)[0])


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
        state.cusums[k] = _clip(kept * state.cusums[k] + gain, 0.0, ceiling[chart])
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
            block[chart] = max(out[chart], block[chart] if int(state.counted) % BLOCK else 0.0)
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
    for c in _group(models, states):
        for j in range(c.count):
            _departures(c, j, _pair_evidence(paired[c.first + j]), limits, out[c.first + j])
    return out


@_compiled()
def _passes_bounds(
    groups: Records, paired: float, limits: Array, reach: Array, departed: Array
) -> bool:
    """Gather the departures in `reach[0]`. Is one beyond `reach[1]`, and worth an alarm itself?"""
    passes = False
    for c in groups:
        for j in range(c.count):
            _departures(c, j, paired, limits, departed)
            at = c.first + j
            for way in range(r.WAYS):
                reach[0, at, way] = max(reach[0, at, way], departed[0, way])
                passes |= departed[0, way] > reach[1, at, way] and departed[1, way] > 1
    return passes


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
    groups, readings, shares = _group(models, states), np.empty((_READINGS, width)), np.empty(width)
    for j in range(width):
        shares[j] = models[j].share
    values, absent = np.empty(width), np.empty(width, np.int64)
    direction, rates = np.empty(width, np.float32), np.empty(width, np.float32)
    strains = np.empty(pair_state.shape[1], np.float32)
    ceiling, departed = np.empty(r.CHARTS), np.empty((2, r.WAYS))
    for chart in range(r.CHARTS):
        # In an incident the CUSUMs stay near their thresholds, so that they fall when it ends.
        ceiling[chart] = 1.5 * joint.thresholds[chart] if mode == INCIDENT else math.inf
    kept = 1 - (state.leak if mode == INCIDENT else LEAK)
    done, stops = 0, False
    while done < len(rows) and not stops:
        row, step, result = rows[done], first_step + done, out[done]
        done += 1
        if _count_gaps(row) == width:
            result[r.SCORE], result[r.PSI] = state.score, state.psi
            continue
        pattern = season[step % len(season)]
        for c in groups:
            first = c.first
            for j in range(c.count):
                c.value[j] = row[first + j] - pattern[first + j]
            _filter(c, float(step))
            _note_gaps(c)
            _accumulate(c, kept, ceiling)
            _read(c, row, readings)

        _direction(readings[_CALM], values, direction, rates)
        _correlate(direction, rates, pair_state)
        result[r.PAIR], result[r.SHAPE] = state.charts[r.PAIR], state.charts[r.SHAPE]
        if int(state.rows) % _PAIR_STRIDE == 0:
            _pair_charts(joint, pair_model, pair_state, strains, result)
        state.rows += 1
        energy = _energy(forms[1], readings[_STANDARD], shares, values, absent)
        _increment_charts(energy, joint, state, kept, ceiling, result)
        _channel_charts(readings, forms[0], absent, result)
        _judge(joint, state, peaks, mode != INCIDENT, result)
        result[r.SCORE], result[r.PSI] = state.score, state.psi

        stops = mode == WATCH and state.score > 1
        if mode == INCIDENT:
            is_new = _passes_bounds(groups, result[r.PAIR], joint.thresholds, reach, departed)
            stops = state.quiet >= QUIET_ROWS or (is_new and state.score > 1)
    _ungroup(groups, states)
    return done, stops
