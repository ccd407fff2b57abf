"""Calibrating Page's CUSUMs on a baseline, whatever its distribution.

A CUSUM adds t(x) − d for each value x. With d = log E[exp t(x)], the exponential of the sum is a
martingale, so the chance of ever climbing by h is at most exp(−h) (Ville's inequality). The
expectation is taken over the baseline's own values, which is why skew and heavy tails do no harm.
"""

from functools import cache

import numpy as np

from covwatch.adaptive import kernel
from covwatch.adaptive.kernel import BLOCK, CLIP
from covwatch.results import Array

OWN, JOINT = range(2)
LEVELS = slice(3, None)
_BINS = 65


def fit(values: Array, which: int) -> tuple[Array, Array]:
    """The drifts and weights of the `OWN` or `JOINT` CUSUMs, one row for each column of values."""
    counts = kernel.histograms(values, _BINS)
    table, gaussian = _table(which)
    # The baseline may not have shown its tails: it gets one more value at the worst end, and the
    # mean is raised by its standard error.
    count = counts.sum(axis=1, keepdims=True) + 1
    mean, square = ((counts @ table**k + table.max(axis=0) ** k) / count for k in (1, 2))
    drifts = np.log(np.maximum(mean, gaussian) + np.sqrt((square - mean**2).clip(0) / count))
    level = _inflation(values, squared=False)
    if which == JOINT:
        return drifts, np.broadcast_to(1 / level[:, None], drifts.shape)
    spread = _inflation(values, squared=True)
    return drifts, 1 / np.column_stack([spread] * 3 + [level] * 4)


@cache
def _table(which: int) -> tuple[Array, Array]:
    """exp t(x) at the middle of each bin, and its mean for Gaussian values."""
    middles = np.linspace(-CLIP, CLIP, _BINS)
    table = np.exp(kernel.tilts(middles)[which])
    return table, np.average(table, axis=0, weights=np.exp(-(middles**2) / 2))


def _inflation(values: Array, squared: bool) -> Array:
    """How many values with memory are worth one independent value, by batch means."""
    blocks = len(values) // BLOCK
    if blocks < 2:
        return np.ones(values.shape[1])
    between, within = kernel.scatters(values, squared)
    # What chance alone could give, one standard error, is not memory.
    return np.asarray((between / (within + 1e-12) / (1 + np.sqrt(2 / blocks))).clip(1))
