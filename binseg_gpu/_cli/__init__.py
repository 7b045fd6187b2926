"""The ``binseg-gpu`` command."""

import contextlib
import importlib.util
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence

from binseg_gpu._memory import share_one_heap

_CLI_PACKAGES = ("typer", "rich", "polars", "chardet", "fastexcel")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and give its exit status. With no ``arguments``, it is the process."""
    if sys.stderr is None:
        # As under pythonw. Messages would otherwise be printed to standard output.
        with contextlib.redirect_stderr(io.StringIO()):
            return main(arguments)
    missing = [name for name in _CLI_PACKAGES if importlib.util.find_spec(name) is None]
    if missing:
        print(
            f"binseg-gpu: error: The command needs the cli extra, which brings "
            f'{", ".join(missing)}. In the project\'s folder, run: pip install ".[cli]"',
            file=sys.stderr,
        )
        return 1
    # Polars starts three threads for each core, and aborts if they leave it no room.
    share_one_heap()
    try:
        from binseg_gpu._cli.app import run

        status = run(arguments)
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    if status == 128 + signal.SIGINT:
        print("binseg-gpu: interrupted", file=sys.stderr)
    is_stopped = status in (128 + signal.SIGINT, 128 + signal.SIGTERM)
    if is_stopped and arguments is None and threading.active_count() > 1:
        # Python would wait for the threads, and a sort or a compilation cannot be cut short.
        # Temporary files were removed as the exception passed.
        with contextlib.suppress(OSError):
            sys.stderr.flush()
        os._exit(status)
    return status
