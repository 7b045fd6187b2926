"""The cuts of other libraries under the same cost. They are no dependencies, so each may skip."""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench.benchmarks.signals import noisy_steps
from asv_bench.compare import agreement, ours, peers
from asv_bench.compare.workloads import WORKLOADS, Workload


@pytest.mark.slow
def test_linear_gives_the_cuts_of_skchange():
    pytest.importorskip("skchange.interval_scorers")
    sequences = [steps.cumsum() for steps in noisy_steps([25, 60, 200])] + noisy_steps([40, 300])
    workload = Workload("", sequences, 10, "linear", min_length=3)
    paths = bs.binseg_batch(sequences, "linear", max_segments=10, min_segment_length=3)
    run = peers.run_skchange(workload, budget=np.inf)
    assert agreement.judge(workload, paths, run) == Counter({agreement.AGREES: 5})


@pytest.mark.parametrize(
    ("module", "work"),
    [
        *product(["ruptures", "ruptures_rs"], ["linear", "sum-loss", "sum-loss-cumsum"]),
        ("rustures", "linear"),
    ],
)
def test_the_comparison_gives_a_peer_the_same_problem(module, work):
    pytest.importorskip(module)
    workload = WORKLOADS[work](0)
    # Ten segments do not fit in the last.
    workload = replace(workload, sequences=[*workload.sequences, workload.sequences[0][:19]])
    run = peers.run_python_peer(module, workload, budget=np.inf)
    verdicts = agreement.judge(workload, ours.run_batch(workload, "numpy"), run)
    assert verdicts == Counter({agreement.AGREES: 3})


@pytest.mark.parametrize("channels", [1, 2, 3, 4, 5, 20])
def test_covariance_gives_the_cuts_of_ruptures(channels):
    ruptures = pytest.importorskip("ruptures")

    class MaximumLikelihood(ruptures.costs.CostNormal):
        """For several channels, ruptures divides the covariance by n − 1 in place of n."""

        def error(self, start, end):
            size = end - start
            return super().error(start, end) + (channels > 1) * size * channels * np.log1p(
                -1 / size
            )

    rng, shortest = np.random.default_rng(channels), channels + 2
    sizes = rng.integers(2 * shortest, 4 * shortest + 30, 4)
    data = np.vstack(
        [rng.normal(size=(n, channels)) @ rng.normal(size=(channels,) * 2) for n in sizes]
    )
    path = bs.binseg(data, "covariance", max_segments=5, min_segment_length=shortest)
    cost = MaximumLikelihood(add_small_diag=False)
    peer = ruptures.Binseg(custom_cost=cost, min_size=shortest, jump=1).fit(data)
    assert path.changepoints().tolist() == peer.predict(n_bkps=4)[:-1]
