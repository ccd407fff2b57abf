"""How many rows the adaptive method needs, keeps and learns from."""

from covwatch.adaptive.season import LEAST_CYCLES
from covwatch.errors import DataError
from covwatch.options import AdaptiveOptions

# The newest rows are not learned yet: a change may have begun in them unnoticed.
QUARANTINE = 25
FEWEST = 30
# A channel that is added is watched after this many rows.
NEW_CHANNEL_ROWS = 300 + QUARANTINE


def fewest(options: AdaptiveOptions) -> int:
    """The shortest history."""
    return max(FEWEST, LEAST_CYCLES * (options.season or 0), (options.reference_size or 0) + 2)


def check_history(count: int, options: AdaptiveOptions) -> None:
    least = fewest(options)
    if count < least:
        reason = f" ({LEAST_CYCLES} seasons)" if options.season else ""
        rows = f"{count} row{'s' * (count != 1)}"
        raise DataError(
            f"the history has {rows} with values, but at least {least}{reason} are needed",
            f"Send {least - count} more, or send none and let the detector learn from the stream.",
        )


def needed(history: int, width: int, options: AdaptiveOptions) -> int:
    """The rows to learn a baseline from: with no history, or after a lasting change."""
    usual = max(300, 2 * width, min(history // 2, 600))
    return max(options.warmup or usual, fewest(options))


def kept(needed: int, width: int, options: AdaptiveOptions) -> int:
    """The most rows that are remembered."""
    return max(2000, 3 * width, needed, 2 * fewest(options)) + 2 * QUARANTINE


def noise_rows(width: int) -> int:
    """The most rows that count as recent."""
    return max(1500, 3 * width)


def noise_interval(count: int, width: int) -> int:
    """The rows from a fit of the noise to `count` rows until the next fit."""
    return min(2 * count, max(3000, 6 * width))


def range_interval(count: int, width: int) -> int:
    """The rows that the ranges learn at once. Each time costs an inverse, so wide ones wait."""
    return max(min(count // 4, 400), 25, min(4 * width, count))
