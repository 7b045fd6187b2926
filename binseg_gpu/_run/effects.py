"""Measure the changes that a search has found in a chunk, and keep those that are large enough."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from binseg_gpu._detection.changes import Changes
from binseg_gpu._detection.preprocessor import differences
from binseg_gpu._effects.confidence import ChunkFit, confidence_intervals
from binseg_gpu._effects.durations import Clock
from binseg_gpu._effects.pruning import prune
from binseg_gpu._effects.spikes import despike
from binseg_gpu._input.options import DetectOptions
from binseg_gpu._input.points import Points
from binseg_gpu._input.prepare import Prepared
from binseg_gpu._run.solve import Solver
from binseg_gpu._typing import Floats, Ints


@dataclass
class Effects:
    solver: Solver
    options: DetectOptions
    prepared: Prepared
    points: Points  # the fitted ones, less any cycle and any one slope
    slopes: Floats | None = None  # that slope, as (channels, sequences)
    periods: Floats | None = None  # of those cycles, as (sequences, periods)

    def settle(
        self,
        changes: Changes,
        refit: Callable[[Ints, Changes], Changes],
        parameters: Floats | None = None,
    ) -> Changes:
        """Give the changes that stay, with their `sides`. ``parameters`` are those of `points`."""
        options, points = self.options, self.points
        changes = self._with_sides(np.arange(len(points)), changes, parameters)
        if options.min_change is None and options.min_duration is None:
            return changes
        clock = None
        if options.loss.takes_times or options.min_duration is not None:
            clock = Clock(points, options.min_duration, self.solver.position_dtype)
        return prune(
            changes,
            clock,
            options,
            lambda chosen, own: self._with_sides(chosen, refit(chosen, own)),
        )

    def describe(self, points: Points, changes: Changes) -> Floats:
        scanner = self.solver.backend.scanner(self.solver.problem(points))
        return scanner.describe(changes.model.starts, changes.model.sizes).parameters

    def _with_sides(
        self, chosen: Ints, changes: Changes, parameters: Floats | None = None
    ) -> Changes:
        """The search for lines and drift gives them itself."""
        if self.options.takes_slopes:
            return changes
        points, model, loss = self.points.take(chosen), changes.model, self.options.loss
        parameters = self.describe(points, changes) if parameters is None else parameters
        parameters = parameters[:, : len(loss.parameter_names)]
        has_spikes = changes.has_spikes & (model.counts(len(points)) > 1)
        if len(spiky := np.flatnonzero(has_spikes)):
            part, own = points.take(spiky), changes.take(spiky)
            values = despike(part, own, self.solver.backend.preprocessor)
            parameters = parameters.copy()
            parameters[has_spikes[model.sequences]] = self.describe(
                replace(part, values=values), own
            )
        sides = np.stack([np.roll(parameters, 1, axis=0), parameters], axis=1)
        if self.slopes is not None:
            times = points.times_at(model.starts - 1)
            sides[:, :, 0] += (self.slopes[:, chosen[model.sequences]] * times).T[:, None]
        return changes._replace(sides=sides)

    def columns(self, changes: Changes) -> dict[str, Any]:
        """Those of a `PathTable`."""
        points, columns = self.points, {"sides": changes.sides}
        if points.channels > 1:
            scales = points.reduce("sum", abs(differences(points))).T
            columns["noise_scales"] = np.where(scales > 0, scales, 1.0)
        if self.options.confidence is None:
            return columns
        mean_weights = self.prepared.total_weights / points.lengths
        fit = ChunkFit(points, changes, mean_weights, self.periods)
        places, bounds = confidence_intervals(fit, self.options, self.solver.backend.preprocessor)
        return columns | {"bounds": bounds} | self._among_all_points(places, changes)

    def _among_all_points(self, places: Ints, changes: Changes) -> dict[str, Any]:
        """A change could be at any of the missing points that lie in or beside its interval."""
        given, index = self.prepared.points, self.prepared.fitted_index
        if index is not None:
            backs = np.array([1, 0])
            places = given.library.to_host(index[given.library.to_device(places - backs)]) + backs
            places[changes.model.is_first] = given.starts[:, None]
        return {
            "places": places - given.starts[changes.model.sequences, None],
            "place_positions": given.positions and given.positions.at(places),
        }
