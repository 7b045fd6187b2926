"""Whether a model past the end of a path could beat the best one on it."""

import numpy as np

from binseg_gpu._selection.criteria import Criterion
from binseg_gpu._selection.neighbours import Pairs, reachable_losses, reachable_spread_losses
from binseg_gpu._typing import Floats


def changes_in_doubt(criterion: Criterion, best_costs: Floats, pairs: Pairs) -> Floats:
    """Give the number of changes that a later model could still pay for; 0 if the choice is safe.

    No path may be empty. ``pairs`` are those within the segments of each last model.
    """
    table, loss = criterion.table, criterion.table.settings.loss
    if loss.has_spread:
        losses = reachable_spread_losses(
            pairs, loss, table.least_steps, table.total_weights, criterion.last_losses
        )
        prospects = [(losses, np.ones(len(losses)))]
    else:
        prospects = list(reachable_losses(pairs, loss, criterion.break_even_gains()))
    costs = [criterion.cost_beyond(losses, np.maximum(more, 1.0)) for losses, more in prospects]
    leads = best_costs - np.min(costs, axis=0)
    # An estimate that overflowed proves nothing.
    return np.where(leads <= 0, 0.0, np.nan_to_num(leads / criterion.prices, nan=np.inf))
