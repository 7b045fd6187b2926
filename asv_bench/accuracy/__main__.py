"""Print how often detect is right on fresh draws, and how fast. Fail if it is below a floor."""

import argparse
import importlib.util
import json
import secrets
import sys
import warnings
from collections.abc import Sequence
from time import perf_counter

import numpy as np

import binseg_gpu as bs
from asv_bench.accuracy import real_data, scores
from asv_bench.accuracy.optimum import usual_penalty
from asv_bench.benchmarks import intervals, other_losses, trends, wild_noise
from asv_bench.benchmarks.known_changes import SIGNALS, STANDARD
from asv_bench.benchmarks.scaling import best_seconds
from asv_bench.benchmarks.signals import noisy_steps, ragged_lengths
from asv_bench.compare.tables import NOT_MEASURED, format_seconds, print_table

MIN_EXACT, MAX_FALSE_ALARMS = 0.9, 0.05
LENGTHS, CHANNELS = [4, 6, 10, 30, 100, 1000, 10**4, 10**5], [1, 2, 10, 100]
#: Larger noise gets fewer draws: this many times as many values as draws.
_VALUES_PER_DRAW = 10**6
_SCENE_DAYS = 16


def _signals(rng: np.random.Generator, draws: int) -> bool:
    rows, passes = [], True
    for name, signal in SIGNALS.items():
        shares = scores.right_counts(signal, rng, draws)
        exact = scores.exact_optima(signal, rng, draws) if name in STANDARD else None
        floor = signal.floor and signal.floor / 100
        passes &= shares[0] >= (floor or 0) and (exact is None or exact >= MIN_EXACT)
        rows.append([name, f"{signal.length:,}", *map(_percent, (*shares, floor, exact))])
    print("The percentages of draws with the right number of changes.\n")
    print_table(["Signal", "Points", "detect", "PELT", '"auto"', "Floor", "Exact optimum"], rows)
    return passes


def _noise(rng: np.random.Generator, draws: int) -> bool:
    def alarms(length: int, channels: int) -> float:
        fewer = -(-draws * _VALUES_PER_DRAW // (length * channels))
        return scores.false_alarms(length, channels, rng, min(draws, fewer))

    shares = {channels: [alarms(length, channels) for length in LENGTHS] for channels in CHANNELS}
    print("The percentages of draws of normal noise that get a change, by their length.\n")
    rows = [[str(channels), *map(_percent, row)] for channels, row in shares.items()]
    print_table(["Channels", *(f"{length:,}" for length in LENGTHS)], rows)
    return max(map(max, shares.values())) <= MAX_FALSE_ALARMS


def _wild(rng: np.random.Generator, draws: int) -> bool:
    shares = {name: case.share_right(rng, draws) for name, case in wild_noise.CASES.items()}
    print("The percentages of draws of wild noise with exactly the right changes.\n")
    print_table(["Data", "detect"], [[name, _percent(share)] for name, share in shares.items()])
    return min(shares.values()) >= wild_noise.MIN_RIGHT


def _shuffled(rng: np.random.Generator, draws: int) -> bool:
    shares = {
        name: [wild_noise.right_when_shuffled(series, step, rng, draws) for step in (False, True)]
        for name, series in wild_noise.metrics().items()
    }
    if not shares:
        print("No real series to shuffle: set BINSEG_TEST_DATA.\n")
        return True
    shares["All"] = np.mean(list(shares.values()), axis=0).tolist()
    print("The same for real series in a random order.\n")
    rows = [[name, *map(_percent, row)] for name, row in shares.items()]
    print_table(["Series", "No change", "With one step"], rows)
    return min(shares["All"]) >= wild_noise.MIN_RIGHT_SHUFFLED


def _losses(rng: np.random.Generator, draws: int) -> bool:
    shares = {
        name: (case.share_found(rng, draws), case.false_alarms(rng, draws))
        for name, case in other_losses.CASES.items()
    }
    print(
        "The percentages of draws with the change found, and with a false alarm if it is absent.\n"
    )
    rows = [[name, *map(_percent, row)] for name, row in shares.items()]
    print_table(["Change", "Found", "False alarms"], rows)
    found, alarms = zip(*shares.values(), strict=True)
    return min(found) >= other_losses.MIN_FOUND and max(alarms) <= other_losses.MAX_FALSE_ALARMS


def _trends(rng: np.random.Generator, draws: int) -> bool:
    tables = {
        "with the right number of changes": trends.SIGNALS,
        "in which no period is found": trends.NO_PERIOD,
        "with the changes in their places": trends.CASES,
        "that are right where the method is weak": trends.HARD,
    }
    passes = True
    for title, cases in tables.items():
        rows = []
        for name, case in cases.items():
            right = case.percent_right(rng, draws)
            passes &= right >= (case.floor or 0)
            call = ", ".join(f"{key}={json.dumps(value)}" for key, value in case.call.items())
            length = len(case.shape.means)
            rows.append([name, f"{length:,}", call, f"{right:.3g}", str(case.floor or "")])
        print(f"The percentages of draws {title}.\n")
        print_table(["Signal", "Points", "Call", "detect", "Floor"], rows)
    return passes & _warning(rng, draws)


def _warning(rng: np.random.Generator, draws: int) -> bool:
    told = {name: case.percent_right_or_warned(rng, draws) for name, case in trends.CASES.items()}
    print("With no keyword, the percentages of draws that are right or get the warning.\n")
    rows = [[name, f"{own:.3g}", str(trends.MIN_RIGHT)] for name, own in told.items()]
    print_table(["Signal", "detect", "Floor"], rows)
    warned = {name: trends.percent_warned(signal, rng, draws) for name, signal in SIGNALS.items()}
    warned["All"] = float(np.mean(list(warned.values())))
    print(f"The percentages of draws of steps that get it: at most {trends.MAX_WARNED} of all.\n")
    print_table(["Signal", "Warned"], [[name, f"{own:.3g}"] for name, own in warned.items()])
    return min(told.values()) >= trends.MIN_RIGHT and warned["All"] <= trends.MAX_WARNED


def _intervals(rng: np.random.Generator, draws: int) -> bool:
    """A percentage of 500 varies by about 1, so these cases get four times the draws."""
    rows, passes = [], True
    for name, case in (intervals.CASES | intervals.HARD).items():
        found = case.coverage(rng, -(-4 * draws // len(case.shape.changes)))
        passes &= case.passes(found)
        limits = case.floor, case.width and intervals.MAX_WIDTH_RATIO * case.width
        rows.append([name, *("" if own is None else f"{own:.3g}" for own in (*found, *limits))])
    print(f"The percentages of changes that are covered, at a level of {intervals.LEVEL}.\n")
    heads = ["Right count", "Place", "Difference", "Slope or spread", "Median width"]
    print_table(["Signal", *heads, "Floor", "Most width"], rows)
    return passes


def _penalty(rng: np.random.Generator, draws: int) -> bool:
    """The tests hold these to their floors."""
    shapes = {"No change": [0, 0, 0], "Up, then down": [0, 4, 0], "Up, then up": [0, 4, 8]}
    rows = [
        [loss, *(_percent(scores.right_by_auto(own, loss, rng, draws)) for own in shapes.values())]
        for loss in ("mean_norm", "poisson", "l1", "meanvar_norm", "laplace")
    ]
    print('The percentages of draws of 150 points in which penalty="auto" counts rightly.\n')
    print_table(["Loss", *shapes], rows)
    return True


def _real(rng: np.random.Generator, draws: int) -> bool:
    rows = list(real_data.segment_counts()) or [["None: set BINSEG_TEST_DATA", "", NOT_MEASURED]]
    print_table(["Real data", "Call", "Segments"], rows)
    return True


def _speed(rng: np.random.Generator, draws: int) -> bool:
    """Times are too noisy to fail on."""
    batch = noisy_steps(ragged_lengths(max(13_721 * draws // 500, 2)))
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        ours = best_seconds(lambda: bs.detect_batch(batch, backend="numba"), draws / 250)
        with_intervals = best_seconds(
            lambda: bs.detect_batch(batch, confidence=0.95, backend="numba"), draws / 250
        )
    plain = best_seconds(
        lambda: bs.binseg_batch(batch, max_segments=10, backend="numba"), draws / 250
    )
    times = {"detect_batch": ours, "The same with confidence=0.95": with_intervals}
    times["binseg_batch, 10 segments"] = plain
    times["A loop over skchange's FPOP"] = _fpop_seconds(batch)
    print(f"{len(batch):,} ragged sequences, on Numba.\n")
    _print_times(times)
    return True


def _cube(rng: np.random.Generator, draws: int) -> bool:
    """A scene every 16 days. Each cell has a yearly cycle, a slope, and a drop at its own date."""
    cells, days = 20 * draws, _SCENE_DAYS * np.arange(400)
    cube = rng.normal(trends.cycle(days, 365.25) + rng.normal(0, 5e-4, (cells, 1)) * days)
    cube -= 4 * (days >= rng.choice(days[40:-40], (cells, 1)))
    options = {"period": "1Y", "positions": np.datetime64("2000-01-01") + days, "backend": "numba"}
    with warnings.catch_warnings(action="ignore", category=bs.BinsegWarning):
        ours = best_seconds(lambda: bs.detect_batch(cube, "linear", **options), draws / 250)
    part = cube[: max(cells // 200, 1)]
    theirs = _rbeast_seconds(part)
    print(f'{cells:,} cells of {len(days)} dates, with "linear" and a yearly period, on Numba.\n')
    loop = f"A loop over Rbeast, scaled from {len(part)} of the cells"
    _print_times({"detect_batch": ours, loop: theirs and theirs * cells / len(part)})
    return True


def _print_times(times: dict[str, float | None]) -> None:
    ours = times["detect_batch"]
    rows = [
        [name, format_seconds(own), f"{own / ours:.3g}"] if own else [name, NOT_MEASURED, ""]
        for name, own in times.items()
    ]
    print_table(["Call", "Time", "Over detect_batch's"], rows)


def _fpop_seconds(batch: list[np.ndarray]) -> float | None:
    if not importlib.util.find_spec("skchange"):
        return None
    from skchange.detectors import FPOP

    calls = [(FPOP(usual_penalty(values)), values[:, None]) for values in batch]
    FPOP().fit_predict(calls[0][1])
    start = perf_counter()
    for detector, values in calls:
        detector.fit_predict(values)
    return perf_counter() - start


def _rbeast_seconds(cells: np.ndarray) -> float | None:
    if not importlib.util.find_spec("Rbeast"):
        return None
    from Rbeast import beast

    years = {"start": 2000, "deltat": _SCENE_DAYS / 365.25, "period": 1.0}
    silence = {"quiet": True, "print_param": False, "print_progress": False, "print_warning": False}
    start = perf_counter()
    for values in cells:
        beast(values, season="harmonic", **years, **silence)
    return perf_counter() - start


def _percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.3g}"


PARTS = {
    "signals": _signals,
    "noise": _noise,
    "wild": _wild,
    "shuffled": _shuffled,
    "losses": _losses,
    "trends": _trends,
    "intervals": _intervals,
    "penalty": _penalty,
    "real": _real,
    "speed": _speed,
    "cube": _cube,
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m asv_bench.accuracy", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--draws", type=int, default=500, help="fewer also shrink the timed batch")
    parser.add_argument("--seed", type=int, default=secrets.randbits(32), help="by default, new")
    options = parser.parse_args(arguments)
    print(f"{options.draws:,} draws, from seed {options.seed}.\n")
    failed = [
        name
        for name in options.parts
        if not PARTS[name](np.random.default_rng(options.seed), options.draws)
    ]
    print(f"Short of a floor: {', '.join(failed)}." if failed else "Every floor is reached.")
    return len(failed)


if __name__ == "__main__":
    sys.exit(main())
