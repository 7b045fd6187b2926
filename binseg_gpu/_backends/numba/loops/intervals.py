"""The best cuts or the fits of given intervals, for a search that runs outside compiled code."""

from collections.abc import Callable

from binseg_gpu._backends.numba.compiler.primitives import advance
from binseg_gpu._backends.numba.layout import SCAN
from binseg_gpu._backends.numba.loops.arguments import extent, floats, integers
from binseg_gpu._backends.numba.loops.workspace import Cut, Scans, Workspace, is_cancelled

#: The arrays after those of `open_sequence`. A score is a cut's gain, or a fit's loss.
_STARTS, _SIZES, _LEFT_SIZES, _SCORES, _PARAMETERS = range(6, 11)


def intervals_main(scans: Scans, open_sequence: Callable[..., Workspace]) -> Callable[..., int]:
    prepare, scan, describe = scans.reset or scans.prepare, scans.scan, scans.describe

    def run(opcode: int, arrays: int, traits: int, min_length: int, unused: int) -> int:
        width = extent(arrays, _PARAMETERS, 1) * extent(arrays, _PARAMETERS, 2)
        for i in range(extent(arrays, _STARTS, 0)):
            start, size = integers(arrays, _STARTS)[i], integers(arrays, _SIZES)[i]
            # Each interval is opened as a sequence, so no state carries over between them.
            work = open_sequence(arrays, traits, min_length, start, size)
            parameters, cut = advance(floats(arrays, _PARAMETERS), i * width), Cut(0, 0.0, 0.0)
            prepare(work, 0, size)
            if opcode == SCAN:
                cut = scan(work, 0, size, parameters)
            # A scan that finds no cut need not have written the parameters.
            loss = 0.0 if cut.left_size else describe(work, 0, size, parameters)
            integers(arrays, _LEFT_SIZES)[i] = cut.left_size
            floats(arrays, _SCORES)[i] = cut.gain if opcode == SCAN else loss
            if is_cancelled(work):
                break
        return 0

    return run
