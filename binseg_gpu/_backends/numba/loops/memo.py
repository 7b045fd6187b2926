"""Remembers the losses and best cuts of recent intervals, which later rounds ask for again.

It is a direct-mapped cache: an interval has one possible entry, and evicts what was there.
"""

import math
from typing import NamedTuple

from binseg_gpu._backends.numba.compiler.primitives import Pointer, advance
from binseg_gpu._backends.numba.compiler.translation import inlined
from binseg_gpu._backends.numba.layout import MEMO_ENTRIES, MEMO_FIELDS

#: The floats of an entry. The last two are NaN until they are known.
_START, _SIZE, LOSS, LEFT_SIZE = range(MEMO_FIELDS)


class Memo(NamedTuple):
    entries: Pointer  # zeros at first
    offset: int  # of the sequence in its chunk, so that the next one need not clear the entries


@inlined
def entry_of(memo: Memo, start: int, size: int) -> Pointer:
    # Multiplicative hashing. Without the offset, evictions do not depend on the other sequences.
    slot = ((start * 0x9E3779B1 + size * 0x85EBCA6B) >> 22) & (MEMO_ENTRIES - 1)
    entry = advance(memo.entries, MEMO_FIELDS * slot)
    if entry[_START] != memo.offset + start or entry[_SIZE] != size:
        entry[_START], entry[_SIZE] = memo.offset + start, size
        entry[LOSS] = entry[LEFT_SIZE] = math.nan
    return entry
