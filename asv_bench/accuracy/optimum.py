"""The exact minimum of the penalised square loss, by PELT (Killick, Fearnhead and Eckley, 2012)."""

import numba
import numpy as np


@numba.njit(nogil=True)
def pelt(values: np.ndarray, penalty: float) -> tuple[int, float]:
    """Give the number of changes, and the loss with their penalties."""
    length, centred = len(values), values - values.mean()
    sums = np.append(0.0, np.cumsum(centred))
    best, changes = np.zeros(length + 1), np.full(length + 1, -1)
    starts, totals, live = np.zeros(length + 1, np.int64), np.empty(length + 1), 1
    for stop in range(1, length + 1):
        for number in range(live):
            start = starts[number]
            totals[number] = best[start] - (sums[stop] - sums[start]) ** 2 / (stop - start)
        winner = np.argmin(totals[:live])
        best[stop], changes[stop] = totals[winner] + penalty, changes[starts[winner]] + 1
        kept = 0
        for number in range(live):
            starts[kept] = starts[number]
            kept += totals[number] < best[stop]
        starts[kept], live = stop, kept + 1
    return changes[length], best[length] - penalty + (centred * centred).sum()


def usual_penalty(values: np.ndarray) -> float:
    """Twice the logarithm of the length, at the variance that the MAD of the differences gives."""
    steps = np.diff(values)
    deviation = 1.4826 * np.median(np.abs(steps - np.median(steps))) / 2**0.5
    return float(2 * np.log(len(values)) * deviation**2)
