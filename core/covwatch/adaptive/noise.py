"""Recent noise: how each channel's next value is predicted, and how far off that usually is."""

import numpy as np

from covwatch import robust
from covwatch.adaptive import cusums, kernel, tuning
from covwatch.adaptive import records as r
from covwatch.adaptive.kernel import CLIP, Records
from covwatch.adaptive.ranges import FEWEST_VALUES
from covwatch.results import Array

# A coarse sensor's runs of equal values are far more uneven than chance would make them, so a run
# of the longest length seen counts for no more than this evidence.
_LONGEST_RUN_EVIDENCE = 1.5
# And one repeat for no more than this, so that a freeze takes about a dozen rows.
_REPEAT_EVIDENCE = 1.5
# With this many independent looks at a level, evidence against it counts half.
_FEW_LOOKS = 15


def blank_models(width: int) -> Records:
    """Models under which the filters just follow the values."""
    models = np.zeros(width, r.CHANNEL_MODEL)
    models["leap"] = np.inf
    for name in ("gap", "longest_gap", "stretch", "joint_sd"):
        models[name] = 1
    return models


def blank_states(width: int) -> Records:
    states = np.zeros(width, r.CHANNEL_STATE)
    states["level"] = states["raw"] = np.nan
    return states


def fit_gaps(rows: Array, steps: Array, models: Records) -> None:
    """The usual and the longest wait for a channel's next value, outages aside."""
    whole = robust.counts(rows) == len(rows)
    groups = [(np.flatnonzero(whole), steps)] if whole.any() else []
    groups += [(np.array([j]), steps[~np.isnan(rows[:, j])]) for j in np.flatnonzero(~whole)]
    for columns, times in groups:
        gaps = np.sort(np.diff(times)) if len(times) > 1 else np.ones(1)
        usual = gaps[: len(gaps) - max(len(gaps) // 50, min(len(gaps) - 1, 2))]
        models["gap"][columns], models["longest_gap"][columns] = usual.mean(), usual[-1]


def fit(rows: Array, raw: Array, steps: Array, models: Records) -> Array:
    """Fit the channels' models to normal rows: `raw` as they came, and `rows` without the season.

    Returns the standardised residuals that the joint charts are fitted to. The first few rows have
    none, since nothing predicts them.
    """
    rows, steps, width = np.ascontiguousarray(rows), np.ascontiguousarray(steps), len(models)
    fit_gaps(rows, steps, models)
    low, high = fences = np.array(robust.fences(rows))
    held = rows.clip(low, high)
    held -= low
    mean = low + robust.mean(held)
    models["leap"], models["mean"], models["stretch"] = (high - low) / 2, mean, 1
    models["last_weight"] = models["trend_weight"] = models["offset"] = 0
    sums = kernel.regression_sums(rows, steps, fences, models, blank_states(width))
    count, weights = sums[0], _regress(sums)
    models["last_weight"], models["trend_weight"] = weights
    residuals = kernel.residuals(rows, steps, models, blank_states(width))[kernel.SETTLING :]
    held = held[kernel.SETTLING :]
    tame = residuals.clip(low - high, high - low, out=held)
    offset = robust.mean(tame)
    tame -= offset
    # √(π/2) times the mean size is a Gaussian's standard deviation, and is steadier than that.
    noise = 1.25 * robust.mean(np.abs(tame, out=tame))
    floored = np.hypot(noise, tuning.NOISE_FLOOR * models["span"]) + 1e-12 * np.abs(mean) + 1e-110
    spread = np.sqrt(sums[1] / count.clip(1))
    models["stretch"] = np.where(weights.any(axis=0), (spread / floored).clip(1), 1)
    models["offset"], models["noise"] = offset, np.where(count >= FEWEST_VALUES, floored, 0)
    models["liveliness"] = noise / floored * (count >= FEWEST_VALUES)
    # In a channel that hardly moves from row to row, a freeze too is small beside the range.
    models["repeat_evidence"] = _repeat_evidence(raw) * models["liveliness"] ** 2

    residuals -= offset
    residuals /= floored
    residuals.clip(-CLIP, CLIP, out=residuals)
    models["drifts"], models["weights"] = cusums.fit(residuals, cusums.OWN)
    # A channel with a long memory has shown its level only a few times, however many its rows.
    looks = count.clip(1) * (1 - weights.sum(axis=0)).clip(0.01, 1)
    models["weights"][:, cusums.LEVELS] /= 1 + _FEW_LOOKS / looks[:, None]
    # The peaks of a few that wander would blunt the CUSUMs for all, so the range charts have them.
    wanders = weights.any(axis=0) & (looks < _FEW_LOOKS)
    if 2 * wanders.sum() < len(wanders):
        models["weights"][wanders] = 0
    models["joint_mean"] = robust.mean(residuals)
    residuals -= models["joint_mean"]
    # A mostly idle channel is not scaled up to look lively.
    models["joint_sd"] = np.sqrt(robust.mean_square(residuals)).clip(0.5)
    residuals /= models["joint_sd"]
    residuals[:, models["noise"] == 0] = np.nan
    return np.asarray(residuals)


def _regress(sums: Array) -> Array:
    """Each channel's least-squares weights for its last value and its trend, where they help."""
    count, (vl, vt, ll, lt, tt) = sums[0], sums[2:] / (sums[1] + 1e-300)
    ll, tt = ll + 1e-6, tt + 1e-6
    weights = np.array([vl * tt - vt * lt, vt * ll - vl * lt]) / (ll * tt - lt**2)
    explained = weights[0] * vl + weights[1] * vt
    return np.asarray(weights * (explained * count > 3 * np.log(count.clip(2))))


def _repeat_evidence(rows: Array) -> Array:
    """What each further repeat of a value says for a freeze: minus the log of its chance."""
    values = robust.held(rows) if robust.has_gaps(rows) else rows
    same = rows[1:] == values[:-1]
    moved = (rows[1:] > values[:-1]) | (rows[1:] < values[:-1])
    repeats, moves = np.count_nonzero(same, axis=0), np.count_nonzero(moved, axis=0)
    evidence = np.log1p(moves / (repeats + 1)).clip(0, _REPEAT_EVIDENCE)
    some = np.flatnonzero(repeats)
    counts = same[:, some].cumsum(axis=0)
    longest = (counts - np.maximum.accumulate(counts * moved[:, some], axis=0)).max(axis=0)
    evidence[some] = np.minimum(evidence[some], _LONGEST_RUN_EVIDENCE / longest)
    return np.asarray(evidence)
