"""Short rows that reach each branch of the row detector."""

import numpy as np


def levels(rng, n, changes=5, size=3.0):
    places = np.sort(rng.integers(0, n, changes))
    return rng.normal(0, size, changes + 1)[np.searchsorted(places, np.arange(n))]


def ar1(rng, n, rho):
    return np.convolve(rng.normal(size=n), rho ** np.arange(n))[:n]


def spikes(rng, n):
    return rng.choice([0, 12, -1e4, 1e25], n, p=[0.985, 0.005, 0.005, 0.005])


#: Each takes a generator, the times from 0 to 1, and their number. Normal noise is added.
KINDS = {
    "noise": lambda rng, t, n: 0 * t,
    "steps": lambda rng, t, n: levels(rng, n),
    "faint steps": lambda rng, t, n: levels(rng, n, 9, 0.7),
    "steep steps": lambda rng, t, n: levels(rng, n, 3, 150),
    "spikes": lambda rng, t, n: levels(rng, n) + spikes(rng, n),
    "heavy tails": lambda rng, t, n: levels(rng, n) + 2 * rng.standard_t(2, n),
    "unequal variances": lambda rng, t, n: (t > 0.5) * rng.normal(6, 2, n),
    "correlated noise": lambda rng, t, n: 3 * ar1(rng, n, 0.85),
    "steps in correlated noise": lambda rng, t, n: levels(rng, n, 2, 30) + 3 * ar1(rng, n, 0.7),
    "walk": lambda rng, t, n: ar1(rng, n, 1.0) * rng.choice([0.5, 1, 10]),
    "line": lambda rng, t, n: rng.normal(0, 6) * t,
    "steps on a slope": lambda rng, t, n: levels(rng, n, 2, 10) + rng.normal(0, 10) * t,
    "zigzag": lambda rng, t, n: rng.uniform(5, 30) * abs(t * 3 % 1 - 0.5),
    "growth": lambda rng, t, n: 20 * np.exp(rng.uniform(4, 15) * (t - 1)),
    "wave": lambda rng, t, n: rng.uniform(1, 6) * np.sin(rng.uniform(10, n) * t),
    "weekends": lambda rng, t, n: 6.0 * (np.arange(n) % 7 < 2),
}


def rows_of(kind, count, seed=0):
    rng = np.random.default_rng(seed)
    lengths = np.rint(np.geomspace(16, 500, count)).astype(int)
    return [KINDS[kind](rng, np.arange(n) / n, n) + rng.normal(size=n) for n in lengths]


def mixed_rows(count, seed=0):
    return [row for number, kind in enumerate(KINDS) for row in rows_of(kind, count, seed + number)]
