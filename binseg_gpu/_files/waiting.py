"""Long calls into compiled code, during which Ctrl-C must still work."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 0.1


def interruptibly(work: Callable[[], Result]) -> Result:
    """Wait for ``work`` in a way that a signal can end. It is then abandoned, to die at exit."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    # On Windows a wait without a time limit is deaf to Ctrl-C.
    while thread.is_alive():
        thread.join(_SECONDS_BETWEEN_LOOKS)
    return outcome.result()
