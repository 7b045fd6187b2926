"""Time whole calls on a real GPU, each checked against the CPU's, and report them."""

import json
import math
import multiprocessing
import statistics
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import binseg_gpu as bs
from asv_bench.device.calls import CHECKS, LIBRARIES, Row, cpu_call, device_call, make_data
from asv_bench.device.works import cpu_backend
from binseg_gpu._arrays import load_library
from binseg_gpu._threads import default_threads

_MIN_CALLS, _MAX_CALLS, _ENOUGH_SECONDS = 3, 25, 1.0


class Timing(NamedTuple):
    status: str  # "passed", "failed" or "left out"
    reason: str = ""
    first_seconds: float = math.nan  # with compiling
    gpu_seconds: float = math.nan
    cpu_seconds: float = math.nan
    copy_seconds: float = math.nan


def why_no_gpu(library: str) -> str | None:
    try:
        if library != "torch":
            has_gpu = load_library(library).on_gpu
        else:
            import torch

            has_gpu = torch.cuda.is_available()
    except (bs.BackendUnavailableError, ImportError) as error:
        return str(error)
    return None if has_gpu else f"{library} sees no GPU."


def report(
    rows: Iterable[Row], scale: float, is_rehearsal: bool, as_json: bool, output: Path | None
) -> bool:
    """Print each row and save the file as soon as it is timed. Tell whether none failed."""
    with _device(is_rehearsal):
        if reason := why_no_gpu("cupy"):
            sys.exit(f"--real needs a GPU. {reason}")
        cuda = load_library("cupy").xp.cuda
        card = cuda.runtime.getDeviceProperties(cuda.Device().id)["name"].decode()
    cpu = f"{cpu_backend()} on {default_threads()} threads"
    say = partial(print, file=sys.stderr if as_json else sys.stdout, flush=True)
    say(f"REHEARSAL on the {card}: no GPU, and no times." if is_rehearsal else f"On {card}.")
    say(f"Medians of whole warm calls, in ms. The CPU has its data on the host, and {cpu}.")
    say("The copy is of the data, within the device.")
    say(f"{'work':14}{'call':36}{'data':8}{'rows':>8}{'GPU':>10}{'CPU':>10}{'ratio':>8}{'copy':>8}")
    found: list[dict[str, Any]] = []
    document = {"rehearsal": is_rehearsal, "card": card, "cpu": cpu, "rows": found}
    for row, timing in _time_apart([row.scaled(scale) for row in rows], is_rehearsal):
        say(format_row(row, timing))
        known = {name: None if cell != cell else cell for name, cell in timing._asdict().items()}
        found.append({**row._asdict(), "function": row.function, **known})
        if output:
            output.write_text(json.dumps(document, indent=2), encoding="utf-8")
    if as_json:
        print(json.dumps(document, indent=2))
    statuses = {row["status"] for row in found}
    return "passed" in statuses and "failed" not in statuses


def format_row(row: Row, timing: Timing) -> str:
    call = " ".join(filter(None, [row.function, row.library, row.variant]))
    if timing.status == "left out":
        return f"Left out: {call}, with data on the {row.data} ({timing.reason})"
    start = f"{row.work:14}{call:36}{row.data:8}{row.sequences:8,}"
    if timing.status == "failed":
        return f"{start}  FAILED: {timing.reason}"
    gpu, cpu, copy = (1000 * seconds for seconds in timing[-3:])
    return f"{start}{gpu:10.2f}{cpu:10.1f}{cpu / gpu:8.1f}{copy:8.2f}".replace(" nan", "   -")


def _time_apart(rows: Sequence[Row], is_rehearsal: bool) -> Iterator[tuple[Row, Timing]]:
    """Each library gets a process, since it keeps the device's memory in a pool of its own.

    So do the rows after a failure, because a fault in a kernel spoils all later calls to CUDA.
    """
    waiting = list(rows)
    while waiting:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            library, has_failed = waiting[0].library, False
            while waiting and waiting[0].library == library and not has_failed:
                row = waiting.pop(0)
                try:
                    timing = process.submit(_try_row, row, is_rehearsal).result()
                except BrokenExecutor:
                    timing = Timing("failed", "The process died.")
                has_failed = timing.status == "failed"
                yield row, timing


def _try_row(row: Row, is_rehearsal: bool) -> Timing:
    # Not every library's errors can be sent to another process.
    try:
        return time_row(row, is_rehearsal)
    except Exception as error:
        return Timing("failed", " ".join(f"{type(error).__name__}: {error}".split())[:500])


def time_row(row: Row, is_rehearsal: bool) -> Timing:
    """Raise unless the first call and a warm one both give the CPU's result."""
    with _device(is_rehearsal):
        try:
            library = LIBRARIES[row.library](row, is_rehearsal)
        except ModuleNotFoundError as error:
            return Timing("left out", f"needs {error.name}")
        # A rehearsal takes PyTorch's CPU as it is.
        if not (is_rehearsal and row.library == "torch") and (reason := why_no_gpu(row.library)):
            return Timing("left out", reason)
        sequences, points = make_data(row.is_ragged, row.sequences, row.dtype)
        expected, cpu_seconds = _on_cpu(row.work, row.sequences, row.dtype, is_rehearsal)
        check = partial(CHECKS[row.function], library=library, expected=expected)
        with library.scope():
            on_device = library.wait(library.upload(points))
            call = device_call(row, library, on_device if row.data == "device" else sequences)
            first_seconds, result = _timed(call)
            check(result)
            gpu_seconds, result = _median_seconds(call, is_rehearsal)
            check(result)
            copy_seconds, _ = _median_seconds(lambda: library.copy(on_device), is_rehearsal)
    times = () if is_rehearsal else (first_seconds, gpu_seconds, cpu_seconds, copy_seconds)
    return Timing("passed", "", *times)


@lru_cache(maxsize=2)
def _on_cpu(work: str, sequences: int, dtype: str, is_rehearsal: bool) -> tuple[Any, float]:
    call = cpu_call(work, sequences, dtype)
    return call(), _median_seconds(call, is_rehearsal)[0]


def _median_seconds(call: Callable[[], Any], is_brief: bool) -> tuple[float, Any]:
    times: list[float] = []
    most = _MIN_CALLS if is_brief else _MAX_CALLS
    while len(times) < _MIN_CALLS or (len(times) < most and sum(times) < _ENOUGH_SECONDS):
        # Freed first, so that the pool can use its memory again.
        result = None
        seconds, result = _timed(call)
        times.append(seconds)
    return statistics.median(times), result


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = perf_counter()
    result = call()
    return perf_counter() - start, result


def _device(is_rehearsal: bool) -> AbstractContextManager[None]:
    if not is_rehearsal:
        return nullcontext()
    from tests.gpu.stages.rehearsal import rehearsal

    return rehearsal()
