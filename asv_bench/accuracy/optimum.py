"""The exact minimum of the penalised square loss, which is what PELT gives.

It is found by functional pruning (Maidstone, Hocking, Rigaill and Fearnhead, 2017), since PELT's
own pruning takes quadratic time on a long sequence with few changes.
"""

import numba
import numpy as np


@numba.njit(nogil=True)
def optimum(values: np.ndarray, penalty: float) -> tuple[int, float]:
    """Give the number of changes, and the loss with their penalties."""
    length, centred = len(values), values - values.mean()
    sums = np.append(0.0, np.cumsum(centred))
    best, changes = np.zeros(length + 1), np.full(length + 1, -1)
    # Each piece of the range of means has its upper end, and the start that is best for it.
    pieces = [(np.inf, 0)]
    for stop in range(1, length + 1):
        best[stop] = np.inf
        for _, start in pieces:
            total = best[start] - (sums[stop] - sums[start]) ** 2 / (stop - start) + penalty
            if total < best[stop]:
                best[stop], changes[stop] = total, changes[start] + 1
        kept, low = pieces[:0], -np.inf
        for high, start in pieces:
            mean = (sums[stop] - sums[start]) / (stop - start)
            reach = np.sqrt(max((best[stop] - best[start]) / (stop - start) + mean * mean, 0.0))
            left, right = max(low, mean - reach), min(high, mean + reach)
            if left < right:
                if not kept or kept[-1][0] < left:
                    kept.append((left, stop))
                kept.append((right, start))
            low = high
        kept.append((np.inf, stop))
        pieces = kept
    return changes[length], best[length] - penalty + (centred * centred).sum()


def usual_penalty(values: np.ndarray) -> float:
    """Twice the logarithm of the length, at the variance that the MAD of the differences gives."""
    steps = np.diff(values)
    deviation = 1.4826 * np.median(np.abs(steps - np.median(steps))) / 2**0.5
    return float(2 * np.log(len(values)) * deviation**2)
