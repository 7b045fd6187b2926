"""The ``binseg-gpu`` command."""

import contextlib
import importlib.util
import io
import signal
import sys
from collections.abc import Sequence

_CLI_PACKAGES = ("typer", "rich", "polars", "chardet", "fastexcel")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and give its exit status."""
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
    try:
        from binseg_gpu._cli.app import run

        status = run(arguments)
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    if status == 128 + signal.SIGINT:
        print("binseg-gpu: interrupted", file=sys.stderr)
    return status
