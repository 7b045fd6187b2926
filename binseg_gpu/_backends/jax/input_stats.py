"""Converting and checking a tile of padded rows within a compiled function."""

import jax.numpy as jnp
import numpy as np

from binseg_gpu._input.faults import find_sound
from binseg_gpu._input.stats import InputStats
from binseg_gpu._losses import Loss
from binseg_gpu._losses.tile import Tile
from binseg_gpu._typing import Array


def as_float64(array: Array) -> Array:
    """XLA on a CPU takes subnormal numbers for 0, so those are read from their bits.

    Those of float32 keep their values. Those of float64 become the least normal ones, which no
    sound row can feel, and by which the checks still see a fraction or a range too small.
    """
    if array.dtype == jnp.float64:
        bits, least_normal = array.view(jnp.int64), 1 << 52
        magnitudes = bits & np.iinfo(np.int64).max
        is_subnormal = (magnitudes > 0) & (magnitudes < least_normal)
        return jnp.where(is_subnormal, bits | least_normal, bits).view(jnp.float64)
    if array.dtype == jnp.bfloat16:
        bits = array.view(jnp.int16).astype(jnp.int32) << 16
    elif array.dtype == jnp.float32:
        bits = array.view(jnp.int32)
    else:
        return array.astype(jnp.float64)
    magnitudes = bits & np.iinfo(np.int32).max
    subnormals = jnp.where(bits < 0, -magnitudes, magnitudes).astype(jnp.float64) * 2.0**-149
    return jnp.where(magnitudes < 1 << 23, subnormals, bits.view(jnp.float32).astype(jnp.float64))


def sound_rows(tile: Tile, loss: Loss) -> Array:
    """Tell the rows that `value_faults` would pass. The padding may hold anything."""
    inside, weights = tile.inside(), tile.point_weights()
    # Both are refused, and XLA's flags decide whether a maximum passes NaN on.
    values: Array = jnp.where(jnp.isnan(tile.values), jnp.inf, tile.values)
    is_fraction = inside & (values != jnp.floor(values))
    stats = InputStats(
        lows=values.min(axis=-1, where=inside, initial=jnp.inf).T,
        highs=values.max(axis=-1, where=inside, initial=-jnp.inf).T,
        least_steps=np.empty(0),  # no check reads them
        has_fractions=is_fraction.any(axis=(0, 2)) & loss.domain.is_integral,
        least_weights=weights.min(axis=-1, where=inside, initial=jnp.inf),
        total_weights=tile.total_weight()[:, 0],
    )
    return find_sound(jnp, stats, tile.sizes[:, 0], loss).is_sound
