"""Segment a batch of made-up sensor traces, and see how the work compares with its bounds."""

import numpy as np

import binseg_gpu as bs

rng = np.random.default_rng(0)
traces, true_changes = [], []
for _ in range(1000):
    lengths = rng.integers(30, 200, size=rng.integers(1, 5))
    levels = np.cumsum(rng.choice([-4, -3, 3, 4], size=len(lengths)))
    traces.append(np.repeat(levels, lengths) + rng.normal(size=lengths.sum()))
    true_changes.append(np.cumsum(lengths)[:-1])

paths = bs.binseg_batch(traces, penalty="auto")
found = paths.changepoints()

print(f"{len(traces):,} traces with {paths.n_fitted.sum():,} points, on {paths.backend}\n")
print(f"{'trace':>5}  {'points':>6}  {'true changes':<16}  found")
for number in range(6):
    truth, ours = true_changes[number].tolist(), found[number].tolist()
    print(f"{number:>5}  {len(traces[number]):>6}  {truth!s:<16}  {ours}")
right = np.mean(paths.lengths - 1 == [len(changes) for changes in true_changes])
print(f"\nThe number of changes is right in {right:.0%} of the traces.\n")

path = paths[0]
shape = len(traces[0]), len(path)
print(f"Trace 0:\n{path.segments()}\n")
print(
    f"It took {path.candidates.sum():,} candidate splits. The best case is "
    f"{bs.complexity.best_case(*shape):,} and the worst {bs.complexity.worst_case(*shape):,}."
)
