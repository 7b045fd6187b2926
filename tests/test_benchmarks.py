"""Every benchmark runs at its smallest size, so that none rots."""

import importlib
import math
import pkgutil
from collections import Counter
from functools import cache

import numpy as np
import pytest

import binseg_gpu as bs
from asv_bench import benchmarks
from asv_bench.benchmarks import device, segmentation
from asv_bench.compare import __main__ as compare
from asv_bench.compare import agreement, ours, peers
from asv_bench.compare.workloads import WORKLOADS, Workload
from tests.gpu import stand_in
from tests.gpu.requirements import cpp_compiler, real_cupy

#: These take seconds even at their smallest size.
SLOW_SUITES = {
    "AgainstTenSegments",
    "DetectShuffledMetrics",
    "HostShare",
    "Seasonal",
    "StartUp",
    "WigAgainstCsv",
}


def all_benchmarks():
    for found in pkgutil.iter_modules(benchmarks.__path__):
        module = importlib.import_module(f"{benchmarks.__name__}.{found.name}")
        for name, suite in vars(module).items():
            if isinstance(suite, type) and suite.__module__ == module.__name__ and name[0] != "_":
                for method in dir(suite):
                    if method.startswith(("time_", "peakmem_", "track_")):
                        label = f"{found.name}.{name}.{method}"
                        marks = [pytest.mark.slow] if name in SLOW_SUITES else []
                        yield pytest.param(suite, method, id=label, marks=marks)


@cache
def host_shares():
    real_cupy(), cpp_compiler()
    instance = device.HostShare()
    instance.scale = 0.002
    return instance.setup_cache()


def run(suite, method, parameters):
    instance = suite()
    if hasattr(instance, "draws"):
        instance.draws = 3
    getattr(instance, "setup", lambda *_: None)(*parameters)
    try:
        return getattr(instance, method)(*parameters)
    finally:
        getattr(instance, "teardown", lambda *_: None)(*parameters)


@pytest.mark.parametrize(("suite", "method"), list(all_benchmarks()))
def test_benchmark(suite, method):
    axes = getattr(suite, "params", ())
    axes = axes if len(getattr(suite, "param_names", ())) != 1 or len(axes) == 1 else [axes]
    cached = [host_shares()] if suite is device.HostShare else []
    with stand_in.installed(fused=suite is segmentation.Launches):
        result = run(suite, method, [*cached, *(axis[0] for axis in axes)])
    assert 0 <= result < math.inf if method.startswith("track_") else result is None


@pytest.mark.slow
def test_how_often_the_real_cupy_waits():
    rows = host_shares()
    waits = {name: row["waits"] for name, row in rows.items()}
    # It waits once more if some row is wild, and once less if none may have a cycle.
    assert waits.pop("device-detect") <= 4
    assert waits == {"array": 1, "ragged": 3, "full": 3, "device": 2, "device-auto": 3}
    for row in rows.values():
        assert list(row) == ["work", "host_passes", "waits", "chunks"]
        assert row["chunks"] == 1


def test_a_gpu_benchmark_skips_without_one():
    with stand_in.replaced_cupy(None), pytest.raises(NotImplementedError):
        run(segmentation.Shapes, "time_segment", ["small", "cupy"])


def test_the_comparison_says_when_no_peer_was_measured(monkeypatch, capsys):
    monkeypatch.setitem(
        peers.PEERS, "ruptures", lambda *given: peers.run_python_peer("absent", *given)
    )
    arguments = "--scale 0.001 --work l1 --backends numpy --peers ruptures"
    assert compare.main(arguments.split()) == 0
    assert "10 segments | not measured |" in capsys.readouterr().out


@pytest.mark.parametrize(("work", "is_fused"), [("linear", True), ("sum-loss", False)])
def test_the_comparison_times_only_the_backends_that_run_a_loss(
    work, is_fused, capsys, monkeypatch
):
    monkeypatch.setattr(ours, "best_seconds", lambda call, **_: 0.002)
    arguments = f"--scale 0.0001 --work {work} --backends numpy numba --peers binsegRcpp"
    assert compare.main(arguments.split()) == 0
    cells = capsys.readouterr().out.splitlines()[4].split(" | ")[1:]
    assert [cell.startswith("2 ms") for cell in cells] == [False, True, is_fused]


@pytest.mark.parametrize("work", ["linear", "sum-loss"])
def test_the_judge_knows_the_loss_of_a_row(work):
    workload = WORKLOADS[work](0)
    for number, path in enumerate(ours.run_batch(workload, "numpy")):
        gain = agreement._gain(workload, number, np.array([0, path.ends[0]]), path.ends[1])
        assert float(gain) == pytest.approx(path.gains[1], rel=1e-9)


@pytest.mark.slow
def test_the_comparison_times_a_new_process_and_a_loop(capsys):
    arguments = "--scale 0.001 --work new-process small --backends numba --peers"
    assert compare.main(arguments.split()) == 0
    rows = capsys.readouterr().out.splitlines()[4:6]
    assert ["new process" in rows[0], "calls on 100 points" in rows[1]] == [True, True]
    assert all(" ms; " in row or " s; " in row for row in rows)


@pytest.mark.parametrize(
    ("ours_from", "peer_cut", "verdict"),
    [
        ([0, 3, 3, 0], 1, agreement.AGREES),
        ([0, 3, 3, 0], 3, agreement.TIE),
        ([0, 3, 3, 0], 2, agreement.PEER_WORSE),
        ([0, 0, 3, 3], 1, agreement.WE_ARE_WORSE),
    ],
)
def test_the_verdict_on_a_difference(ours_from, peer_cut, verdict):
    workload = Workload("", [np.array([0.0, 3, 3, 0])], max_segments=2)
    run = peers.PeerRun(1.0, [[peer_cut]], lambda number, count: [peer_cut])
    paths = bs.binseg_batch([ours_from], max_segments=2)
    assert agreement.judge(workload, paths, run) == Counter([verdict])
