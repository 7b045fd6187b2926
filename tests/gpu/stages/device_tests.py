"""A plugin of pytest for the tests marked ``gpu``, on a machine that lacks some packages.

It leaves out what cannot run there, says so, and fails unless a test passed on a device.
"""

import os
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path

import pytest

from asv_bench.device.timings import why_no_gpu
from binseg_gpu._arrays import load_library
from binseg_gpu._threads import default_threads
from tests.gpu.stages.rehearsal import rehearsal

#: An allowance for the CUDA context of a worker, and for the pools of CuPy and JAX in it.
WORKER_BYTES = 3 * 2**30
MAX_WORKERS = 16


def pytest_addoption(parser):
    parser.addoption("--rehearse", action="store_true", help="let the CPU stand in for a GPU")


def _device(config):
    return rehearsal() if config.getoption("rehearse") else nullcontext()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    if "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ:
        return None
    workers = min(default_threads(), MAX_WORKERS)
    if not why_no_gpu("cupy"):
        workers = min(workers, load_library("cupy").free_memory() // WORKER_BYTES)
    return max(workers, 1)


@pytest.hookimpl(wrapper=True)
def pytest_collection(session):
    # Fixtures choose their parameters by whether there is a GPU.
    with _device(session.config):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with _device(item.config):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    if report.failed:
        # pytest wraps the error of a test module or a conftest in one of its own.
        error = report.call.excinfo.value.__cause__
        if isinstance(error, ModuleNotFoundError) and _is_foreign(error.name, collector.config):
            report.outcome = "skipped"
            report.longrepr = (str(collector.path), 0, f"needs {error.name}")
    return report


def _is_foreign(module, config):
    """Whether a whole package is missing. A wrong name in ours or in any other is an error."""
    return module and "." not in module and not (config.rootpath / module).exists()


def pytest_runtest_setup(item):
    """Some tests would pass on the CPU, and be counted."""
    libraries = {name for mark in item.iter_markers("gpu") for name in mark.args}
    for library in sorted(libraries or {"cupy"}):
        if reason := why_no_gpu(library):
            pytest.skip(reason)


def _count_passed(config):
    passed = config.pluginmanager.get_plugin("terminalreporter").stats.get("passed", [])
    return sum("gpu" in report.keywords for report in passed)


def pytest_sessionfinish(session):
    config = session.config
    is_judged = not (hasattr(config, "workerinput") or config.getoption("collectonly"))
    if is_judged and session.exitstatus == pytest.ExitCode.OK and not _count_passed(config):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def _is_helper(path):
    return path.endswith(".py") and not Path(path).name.startswith("test_")


def pytest_terminal_summary(terminalreporter, config):
    tests, modules = defaultdict(set), defaultdict(set)
    for report in terminalreporter.stats.get("skipped", []):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if report.when != "collect" or not _is_helper(report.nodeid):
            (modules if report.when == "collect" else tests)[reason].add(report.nodeid)
    for reason, names in sorted(modules.items()):
        listed = ", ".join(sorted(str(Path(name).relative_to("tests")) for name in names))
        terminalreporter.line(f"Left out: {listed} (not collected: {reason})")
    for reason, names in sorted(tests.items()):
        terminalreporter.line(f"Left out: {len(names)} of the tests ({reason})")
    device = "the CPU, in a REHEARSAL" if config.getoption("rehearse") else "a device"
    terminalreporter.line(f"{_count_passed(config) or 'No'} tests passed on {device}.")
