"""Finds the main function of a compiled module by its name, and compiles it."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from binseg_gpu._backends.numba.compiler.translation import emit_object, inlined
from binseg_gpu._backends.numba.layout import FIT, INPUT, TRENDS, preprocessor_name
from binseg_gpu._backends.numba.loops.greedy import greedy_main
from binseg_gpu._backends.numba.loops.input_stats import input_main
from binseg_gpu._backends.numba.loops.intervals import intervals_main
from binseg_gpu._backends.numba.loops.preprocessor import preprocessor_main
from binseg_gpu._backends.numba.loops.seeded import seeded_main
from binseg_gpu._backends.numba.loops.trends import trends_main
from binseg_gpu._backends.numba.loops.workspace import Scans, Workspace, sequence_opener


def _general_main(scans: Scans, open_sequence: Callable[..., Workspace]) -> Callable[..., int]:
    """The greedy search, and the intervals for any other. In one module the scans compile once."""
    greedy = inlined(greedy_main(scans, open_sequence))
    intervals = inlined(intervals_main(scans, open_sequence))

    def run(opcode: int, arrays: int, traits: int, min_length: int, floor_key: int) -> int:
        if opcode <= FIT:
            return greedy(opcode, arrays, traits, min_length, floor_key)
        return intervals(opcode, arrays, traits, min_length, floor_key)

    return run


_LOSS_FREE: dict[str, Callable[..., int]] = {
    INPUT: input_main,
    preprocessor_name(False): preprocessor_main(False),
    preprocessor_name(True): preprocessor_main(True),
    TRENDS: trends_main,
}
#: Each makes a main function from the scans of any family of losses.
_SEARCHES = {"greedy": greedy_main, "seeded": seeded_main, "general": _general_main}


def build(name: str, machine: Any) -> bytes:
    """Return the object file of the module that `layout` calls ``name``."""
    if name in _LOSS_FREE:
        return emit_object(_LOSS_FREE[name], machine)
    search, family, *weighted = name.split("-")
    scans = import_module(f"{__package__}.scans.{family}").SCANS
    return emit_object(_SEARCHES[search](scans, sequence_opener(bool(weighted))), machine)
