"""Whether a peer's cuts are ours, and who is right at the first that differs."""

from collections import Counter

import numpy as np

import binseg_gpu as bs
from asv_bench.compare.peers import PeerRun
from asv_bench.compare.workloads import Workload

AGREES, TIE, PEER_WORSE, WE_ARE_WORSE = "agree", "tie", "peer's error", "OUR ERROR"


def judge(workload: Workload, paths: bs.Paths, run: PeerRun) -> Counter[str]:
    verdicts: Counter[str] = Counter()
    for number, (ends, cuts) in enumerate(zip(paths.ends, run.cuts, strict=False)):
        ours = ends[1:].tolist()
        agrees = sorted(ours) == sorted(cuts)
        verdicts[AGREES if agrees else _first_difference(workload, number, ours, run)] += 1
    return verdicts


def _first_difference(workload: Workload, number: int, ours: list[int], run: PeerRun) -> str:
    for made, our_cut in enumerate(ours):
        others = set(run.first_cuts(number, made + 1)) - set(ours[:made])
        if others == {our_cut}:
            continue
        if len(others) != 1:
            return PEER_WORSE
        bounds = np.sort([0, *ours[:made], len(workload.sequences[number])])
        ours_gains, peer_gains = (_gain(workload, number, bounds, c) for c in (our_cut, *others))
        if abs(ours_gains - peer_gains) <= 1e-9 * ours_gains + 1e-13:
            return TIE
        return PEER_WORSE if ours_gains > peer_gains else WE_ARE_WORSE
    return WE_ARE_WORSE


def _gain(workload: Workload, number: int, bounds: np.ndarray, cut: int) -> np.longdouble:
    """A cut's gain from the definition of the loss, in extended precision."""
    start, stop = bounds[np.searchsorted(bounds, cut) - 1 :][:2]
    if min(cut - start, stop - cut) < workload.min_length:
        return np.longdouble("-inf")
    whole, left, right = (
        _loss(workload, number, slice(*ends)) for ends in ((start, stop), (start, cut), (cut, stop))
    )
    return whole - left - right


def _loss(workload: Workload, number: int, span: slice) -> np.longdouble:
    values = workload.sequences[number][span].astype(np.longdouble)
    if workload.loss == "poisson":
        weights = workload.weights[number][span]
        count = (values * weights).sum()
        return count and count * (1 - np.log(count / weights.sum()))
    if workload.loss == "l1":
        return np.abs(values - np.median(values)).sum()
    if workload.loss == "exponential":
        return len(values) * np.log(values.mean())
    residuals = values - values.mean()
    if workload.loss == "linear":
        times = np.arange(len(values), dtype=np.longdouble) - (len(values) - 1) / 2
        residuals -= times * (residuals @ times) / (times @ times)
    squares = (residuals**2).sum()
    if workload.loss in ("mean_norm", "linear"):
        return squares
    return len(values) / 2 * np.log(squares / len(values))
