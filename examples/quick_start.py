"""Find the changes in a batch of made-up sensor traces, and compare some work with its bounds."""

import numpy as np

import binseg_gpu as bs

rng = np.random.default_rng(0)
traces, true_changes = [], []
for _ in range(300):
    lengths = rng.integers(30, 200, size=rng.integers(1, 5))
    levels = np.cumsum(rng.choice([-4, -3, 3, 4], size=len(lengths)))
    traces.append(np.repeat(levels, lengths) + rng.normal(size=lengths.sum()))
    true_changes.append(np.cumsum(lengths)[:-1])

found = bs.detect_batch(traces)

print(f"{len(traces):,} traces with {found.n_fitted.sum():,} points, on {found.backend}\n")
print(f"{'trace':>5}  {'points':>6}  {'true changes':<16}  found")
for number in range(6):
    truth, ours = true_changes[number].tolist(), found[number].changepoints().tolist()
    print(f"{number:>5}  {len(traces[number]):>6}  {truth!s:<16}  {ours}")
right = np.mean(found.n_segments - 1 == [len(changes) for changes in true_changes])
print(f"\nThe number of changes is right in {right:.0%} of the traces.\n")

print(f"Trace 0:\n{found[0].segments()}\n")

path = bs.binseg(traces[0], max_segments=found[0].n_segments)
shape = len(traces[0]), len(path)
print(
    f"Plain binary segmentation takes {path.candidates.sum():,} candidate splits to get as far. "
    f"The best case is {bs.complexity.best_case(*shape):,} "
    f"and the worst {bs.complexity.worst_case(*shape):,}."
)
