"""Greedy binary segmentation as one `lax.while_loop`, for a tile with one sequence per row.

Each iteration scans the two segments that a row's last split made, adds their best splits to the
row's queue, and makes the best split of the queue. A *slot* is a segment's place in the queue:
twice the iteration that scanned it, plus 1 for a right child. All numbers are held as float64.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import Tile
from binseg_gpu._search.splits import gain_keys
from binseg_gpu._typing import Array

#: For a batch, the queue has room for this many segments, so one compilation serves any limit.
MAX_SEGMENTS = 32
#: With that many segments and up to this many points, the tie rules fit in one float64.
MAX_POINTS = 1 << 15
#: The columns that describe a split. The parameters of the split segment come last.
SLOT, DEPTH, START, SIZE, LEFT_SIZE, GAIN, PARAMETERS = range(7)
#: Below any key and any rank.
_NONE = -1.0

#: From the starts and sizes of each row's two neighbouring segments, ``(2, rows)``, to their left
#: sizes, gains and parameters, ``(2, rows, columns)``. It may give anything for a short segment.
PairScan = Callable[[Array, Array], Array]
PyTree = TypeVar("PyTree")


class StopRules(NamedTuple):
    """Where a path ends. JAX traces these, so one compilation serves all their values."""

    min_length: Array  # of a segment; None for 1, as `Sides` takes it
    max_splits: Array
    floor_key: Array  # a split's key must be above it; one for all rows, or one for each


class Outcome(NamedTuple):
    counts: Array  # (rows,): the splits that were made
    splits: Array  # (rows, capacity, columns), in the order in which they were made
    hit_floor: Array  # (rows,): whether the path ended at a split that gains too little


class _State(NamedTuple):
    iteration: Array
    latest: Array  # (rows, columns): the split whose two sides are to be scanned
    is_running: Array  # (rows,)
    queued: Array  # (slots, rows, columns): the best split of each segment
    keys: Array  # (slots, rows): its gain's key, or `_NONE` unless it is still in the queue
    ranks: list[Array]  # each (slots, rows): the packed tie rules, the most significant first
    outcome: Outcome


def split_greedily(
    scan: PairScan, loss: Loss, tile: Tile, stops: StopRules, capacity: int
) -> Outcome:
    """Split each row until it stops. The tables have room for ``capacity`` splits."""
    min_length = 1 if stops.min_length is None else stops.min_length
    (channels, rows, width), lengths = tile.values.shape, tile.sizes[:, 0]
    columns = PARAMETERS + loss.n_stored(channels) * channels
    slot_radix = 1 << (2 * capacity - 1).bit_length()
    # The three tie rules and the slot are digits of one number, so its maximum names the winner.
    radices = width + 1, width // 2 + 1, width, slot_radix

    def advance(state: _State) -> _State:
        latest, first_slot = state.latest.T, 2 * state.iteration
        starts = jnp.stack([latest[START], latest[START] + latest[LEFT_SIZE]])
        sizes = jnp.stack([latest[LEFT_SIZE], latest[SIZE] - latest[LEFT_SIZE]])
        cuts = scan(starts, sizes)
        left_sizes, gains = cuts[..., 0], cuts[..., 1]
        slots = jnp.broadcast_to(first_slot + jnp.arange(2.0)[:, None], sizes.shape)
        depths = jnp.broadcast_to(latest[DEPTH] + 1, sizes.shape)
        segments = jnp.stack([slots, depths, starts, sizes], axis=-1)
        new_splits = jnp.concatenate([segments, cuts], axis=-1)
        can_split = state.is_running & (sizes >= 2 * min_length) & (left_sizes > 0)
        new_keys = jnp.where(can_split, gain_keys(gains).astype(jnp.float64), _NONE)
        rules = _tie_rules(starts, sizes, left_sizes, width, min_length)
        new_ranks = _pack_digits([*rules, slots], radices)

        def with_new(table: Array, pair: Array) -> Array:
            return lax.dynamic_update_slice_in_dim(table, pair, first_slot, axis=0)

        queued, keys = with_new(state.queued, new_splits), with_new(state.keys, new_keys)
        ranks = list(map(with_new, state.ranks, new_ranks))
        top_keys = keys.max(axis=0)
        is_top = keys == top_keys
        for table in ranks:
            top_ranks = jnp.where(is_top, table, _NONE).max(axis=0)
            is_top &= table == top_ranks
        chosen = top_ranks.astype(jnp.int64) & (slot_radix - 1)
        is_made = state.is_running & (top_keys > stops.floor_key)
        made = jnp.where(is_made[:, None], queued[chosen, jnp.arange(rows)], state.latest)
        outcome = Outcome(
            state.outcome.counts + is_made,
            lax.dynamic_update_index_in_dim(state.outcome.splits, made, state.iteration, axis=1),
            jnp.where(state.is_running, ~is_made & (top_keys > _NONE), state.outcome.hit_floor),
        )
        keys = jnp.where(is_top, _NONE, keys)
        return _State(state.iteration + 1, made, is_made, queued, keys, ranks, outcome)

    # The loop starts from a split that has the whole sequence on its left.
    whole = jnp.zeros((rows, columns)).at[:, SIZE : LEFT_SIZE + 1].set(lengths[:, None])
    vacant, all_false = jnp.full((2 * capacity, rows), _NONE), jnp.zeros(rows, dtype=bool)
    start = _State(
        iteration=jnp.int64(0),
        latest=whole,
        is_running=~all_false,
        queued=jnp.zeros((2 * capacity, rows, columns)),
        keys=vacant,
        ranks=_pack_digits([vacant] * len(radices), radices),
        outcome=Outcome(jnp.zeros(rows), jnp.zeros((rows, capacity, columns)), all_false),
    )
    return lax.while_loop(
        lambda state: (state.iteration < stops.max_splits) & state.is_running.any(),
        advance,
        varying_like(start, lengths),
    ).outcome


def varying_like(start: PyTree, data: Any) -> PyTree:
    """Type a loop's initial state as varying between devices, as `shard_map` requires.

    ``where(condition on data, x, x)`` does so in every version of JAX, and compiles to nothing.
    """
    either = sum(array[(0,) * array.ndim] == 0 for array in jax.tree.leaves(data)) > 0
    return jax.tree.map(lambda array: jnp.where(either, array, array), start)  # type: ignore[no-any-return]


def _tie_rules(
    starts: Array, sizes: Array, left_sizes: Array, width: int, min_length: Array
) -> list[Array]:
    """Among equal keys: the fewest new candidates, the farthest from the ends, the leftmost."""
    right_sizes, too_short = sizes - left_sizes, 2 * min_length - 1
    candidates = jnp.maximum(left_sizes - too_short, 0) + jnp.maximum(right_sizes - too_short, 0)
    return [width - candidates, jnp.minimum(left_sizes, right_sizes), width - 1 - starts]


def _pack_digits(digits: list[Array], radices: tuple[int, ...]) -> list[Array]:
    """Join digits, from the most significant, into as few float64 as hold them exactly."""
    words, span = digits[:1], radices[0]
    for digit, radix in zip(digits[1:], radices[1:], strict=True):
        span *= radix
        if span <= 1 << 53:
            words[-1] = words[-1] * radix + digit
        else:
            words.append(digit)
            span = radix
    return words
