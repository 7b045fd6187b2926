"""The floors of ``python -m asv_bench.accuracy --parts trends``, on seeded draws."""

import sys

import numpy as np
import pytest

from asv_bench.accuracy import __main__ as command
from asv_bench.benchmarks import known_changes, trends

DRAWS = 200
FLOORS = trends.SIGNALS | trends.NO_PERIOD


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def draws_of(length):
    """Only the longest signals get fewer."""
    return min(DRAWS, 10**6 // length)


@pytest.mark.parametrize("name", trends.CASES)
def test_a_case_is_right(name, rng):
    case = trends.CASES[name]
    assert case.percent_right(rng, draws_of(len(case.shape.means)), backend="numba") >= case.floor


@pytest.mark.parametrize("name", trends.CASES)
def test_with_no_keyword_a_case_is_right_or_gets_the_warning(name, rng):
    case = trends.CASES[name]
    draws = draws_of(len(case.shape.means))
    assert case.percent_right_or_warned(rng, draws, backend="numba") >= trends.MIN_RIGHT


@pytest.mark.slow
def test_steps_seldom_get_the_warning(rng):
    warned = {
        name: trends.percent_warned(signal, rng, draws_of(signal.length), backend="numba")
        for name, signal in known_changes.SIGNALS.items()
    }
    assert np.mean(list(warned.values())) <= trends.MAX_WARNED, warned


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", FLOORS)
def test_a_signal_reaches_its_floor(name, rng):
    assert FLOORS[name].percent_right(rng, DRAWS, backend="numba") >= FLOORS[name].floor


@pytest.mark.slow
def test_the_command_prints_its_tables_and_fails_below_a_floor(monkeypatch, capsys):
    weeks = trends.CASES["four days high and three low"]
    for table in ("SIGNALS", "NO_PERIOD", "CASES", "HARD"):
        monkeypatch.setattr(trends, table, {"weeks": weeks})
    monkeypatch.setattr(command, "SIGNALS", {"noise": known_changes.SIGNALS["normal noise"]})
    monkeypatch.setitem(sys.modules, "Rbeast", None)
    arguments = ["--draws", "2", "--seed", "1", "--parts", "trends"]
    assert command.main([*arguments, "cube"]) == 0
    printed = capsys.readouterr().out
    rows = ["| weeks | 210 | period=7 | 100 | 90 |", "| All | 0 |", "cells | not measured |"]
    assert all(row in printed for row in rows)
    monkeypatch.setattr(trends, "SIGNALS", {"weeks": weeks._replace(floor=101)})
    assert command.main(arguments) == 1
