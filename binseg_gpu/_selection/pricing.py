"""A penalty as the numbers that the fused loops read, each in its file ``criterion``."""

import numpy as np

from binseg_gpu._selection.criteria import Criterion, Logarithmic
from binseg_gpu._typing import Floats, Ints


def pricing_rows(criterion: Criterion, first_ceilings: Ints) -> list[Floats | Ints]:
    """Give a row for each term, with a number for each sequence. A term that is absent is 0."""
    table, zeros = criterion.table, np.zeros(len(first_ceilings))
    logarithmic: tuple[Floats | None, ...] = (None, None, None)
    if isinstance(criterion, Logarithmic):
        logarithmic = (criterion.factors, criterion.floors, criterion.jumps)
    terms = (
        first_ceilings,
        criterion.prices,
        criterion.most_segments,
        criterion.size_prices,
        *logarithmic,
        table.total_weights,
        *table.least_steps.T,
    )
    return [zeros if term is None else term for term in terms]
