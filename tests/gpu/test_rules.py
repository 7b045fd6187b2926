"""``kernels/seeded/rules.cuh`` gives the results of ``_detection/rules.py``."""

import numpy as np
import pytest

from binseg_gpu._backends.cupy.launch import kernel_folder
from binseg_gpu._detection import rules
from tests.gpu.emulator import Kernel, Schedule

CASES = 4000
INTEGERS = sorted(
    name
    for name, value in vars(rules).items()
    # The kernel neither fits trends nor needs a name for −1.
    if type(value) is int and name not in ("TREND_DEGREE", "ANY_COUNT")
)
#: A row of the input has the parameters, the residual sums, the changes, a total and a penalty.
HARNESS = f"""
extern "C" __global__ void apply_rules(const double* input, double* output) {{
    const double* row = input + blockIdx.x * {len(rules.PenaltyParameters._fields) + 6};
    const auto& params = *reinterpret_cast<const PenaltyParameters*>(row);
    const auto& residuals = *reinterpret_cast<const ResidualSums*>(&params + 1);
    const double* rest = reinterpret_cast<const double*>(&residuals + 1);
    const double changes = rest[0], total = rest[1], penalty = rest[2];
    const double results[] = {{
        params.penalty_factor(changes), params.initial_penalty(changes),
        params.residual_penalty(changes, residuals), params.ar1_inflation(changes, residuals),
        tolerance(total, penalty), 1.0 * has_improved(total, residuals.loss, changes + 1, penalty),
        params.wanted_changes, params.seed_threshold, params.nominal_penalty(),
        {", ".join(INTEGERS)}}};
    output += blockIdx.x * (sizeof(results) / sizeof(double));
    for (double result : results) *output++ = result;
}}
"""


def random_cases():
    """Sizes vary widely, so that each side of each maximum decides some results."""
    rng = np.random.default_rng(0)

    def sizes(low, high, zeros=0.0):
        return 10 ** rng.uniform(low, high, CASES) * (rng.random(CASES) >= zeros)

    length = np.ceil(sizes(0.1, 4))
    changes = np.floor(length * sizes(-3, -0.1))
    params = rules.PenaltyParameters(*(sizes(-2, 2, 0.3) for _ in rules.PenaltyParameters._fields))
    params = params._replace(
        length=length,
        channels=np.ceil(sizes(-1, 1)),
        dof=1 + sizes(-1, 1, 0.3),
        redundancy=1 + sizes(-2, 0, 0.3),
        ar1_cap=sizes(0, 6),
    )
    squares = length * sizes(-4, 1, 0.1)
    residuals = rules.ResidualSums(length * sizes(-4, 1), squares, squares * sizes(-3, 0.6))
    # The totals lie on both sides of the limit of `has_improved`, and close to it.
    penalty = sizes(-2, 2)
    total = residuals.loss + penalty * (changes + 1)
    total -= rules.tolerance(total, penalty) * (1 + (changes + 1) / 32) * sizes(-0.3, 0.3)
    return params, residuals, changes, total, penalty


@np.errstate(over="ignore")
def agrees_with_python(header):
    params, residuals, changes, total, penalty = random_cases()
    expected = np.broadcast_arrays(
        rules.penalty_factor(params, changes),
        rules.initial_penalty(params, changes),
        rules.residual_penalty(params, changes, residuals),
        rules.ar1_inflation(params.length, changes, residuals),
        rules.tolerance(total, penalty),
        rules.has_improved(total, residuals.loss, changes + 1, penalty),
        params.wanted_changes,
        params.seed_threshold,
        rules.nominal_penalty(params),
        *(getattr(rules, name) for name in INTEGERS),
    )
    settings = (kernel_folder() / "settings.cuh").read_text()
    source = header.replace('#include "settings.cuh"', settings).replace("#pragma once", "")
    rows = np.column_stack([*params, *residuals, changes, total, penalty])
    found = np.full((CASES, len(expected)), np.nan)
    Kernel(source + HARNESS, ("--std=c++17",), "apply_rules")(CASES, 1, (rows, found), Schedule())
    return np.allclose(found.T, expected, rtol=1e-10, atol=0)


@pytest.fixture
def header():
    return (kernel_folder() / "seeded" / "rules.cuh").read_text()


def test_the_kernel_has_the_rules_of_the_array_code(header):
    assert agrees_with_python(header)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"), [("+ 12)", "+ 13)"), ("- 3 * changes", "- 4 * changes"), ("/ 32)", "/ 33)")]
)
def test_a_changed_number_within_a_formula_is_caught(header, old, new):
    assert header.count(old) == 1
    assert not agrees_with_python(header.replace(old, new))
