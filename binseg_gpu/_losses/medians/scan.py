"""What the median losses ask for, with or without weights."""

from binseg_gpu._losses.medians.ranking import Ranking, rank_rows
from binseg_gpu._losses.medians.unweighted import unweighted_sides
from binseg_gpu._losses.medians.weighted import weighted_sides
from binseg_gpu._losses.spreads import Deviations
from binseg_gpu._losses.tile import Tile
from binseg_gpu._typing import Array


def median_and_deviation(tile: Tile) -> tuple[Array, Array]:
    """Give each row's median and the sum of absolute deviations from it."""
    return _summarise(tile, rank_rows(tile))


def scan_medians(tile: Tile) -> tuple[Array, Deviations, Array, Array]:
    """Give each row's median, the deviations and gain at each cut, and a gain's rounding error."""
    ranking = rank_rows(tile)
    medians, whole = _summarise(tile, ranking)
    scan_sides = unweighted_sides if tile.weights is None else weighted_sides
    left, right, gains, noise = scan_sides(tile, ranking)
    return medians, Deviations(left, right, whole), gains, noise


def _summarise(tile: Tile, ranking: Ranking) -> tuple[Array, Array]:
    deviations = tile.total(tile.xp.abs(tile.values - ranking.lower_median))
    return (ranking.lower_median + ranking.upper_median) / 2, deviations
