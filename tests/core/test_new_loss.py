"""A loss as a contributor adds it: one class, which says all that is true of it."""

import ast
from pathlib import Path

import numpy as np
import pytest

import binseg_gpu as bs
from binseg_gpu._losses import LOSSES, Loss
from binseg_gpu._losses.registry import register
from binseg_gpu._losses.tile import Sides
from binseg_gpu._losses.tuning import Tuning
from tests.core.helpers import assert_same_path, every_level_loss, every_loss, noisy_steps

PACKAGE = Path(bs.__file__).parent


@pytest.fixture(autouse=True)
def _restore_the_registry():
    before = dict(LOSSES)
    yield
    LOSSES.clear()
    LOSSES.update(before)


def copy_of(loss, without=(), **changes):
    """A class with the same body, which does not inherit from the original."""
    kind = type(LOSSES[loss])
    body = {name: own for name, own in vars(kind).items() if name[0] != "_" and name not in without}
    return type("Copy", kind.__bases__, body | {"name": "copy"} | changes)


def signals(loss):
    rng = np.random.default_rng(0)
    data = [noisy_steps(rng, length, loss) for length in (1, 14, 30, 32)]
    # The units must matter to a copy no more than to the original.
    return data if LOSSES[loss].domain.is_integral else [*data, data[2] * 1e-3, data[2] * 1e3]


@every_level_loss
def test_a_renamed_copy_has_the_paths_and_selections_of_the_original(backend, loss):
    register(copy_of(loss))
    for options in ({"max_segments": 9}, {"penalty": "auto"}):
        found, expected = (
            bs.binseg_batch(signals(loss), name, backend=backend, **options)
            for name in ("copy", loss)
        )
        assert (found.loss, found.backend) == ("copy", expected.backend)
        for path, original in zip(found, expected, strict=True):
            assert_same_path(path, original)


@every_loss
def test_a_renamed_copy_selects_as_the_original(loss):
    register(copy_of(loss))
    found, expected = (bs.binseg_batch(signals(loss), name) for name in ("copy", loss))
    for scale in [None] if LOSSES[loss].has_spread else [None, 0.7]:
        for name in ("auto", "bic", "mbic", "aic"):
            chosen = found.select(name, noise_scale=scale)
            assert chosen.tolist() == expected.select(name, noise_scale=scale).tolist()


@pytest.mark.parametrize("options", [{"max_segments": 9}, {"penalty": "auto"}], ids=str)
def test_without_kernels_it_runs_on_the_array_engine(backend, options):
    register(copy_of("mean_norm", tuning=Tuning()))
    found = bs.binseg_batch(signals("mean_norm"), "copy", backend=backend, **options)
    assert found.backend == ("numpy" if backend == "numba" else backend)
    expected = bs.binseg_batch(signals("mean_norm"), backend="numpy", **options)
    for path, original in zip(found, expected, strict=True):
        assert_same_path(path, original, rtol=1e-9)


@pytest.mark.slow
def test_without_kernels_auto_leaves_numba_alone():
    register(copy_of("mean_norm", tuning=Tuning()))
    assert bs.binseg([1.0, 2.0], backend="numba").backend == "numba"
    assert bs.binseg(np.ones(2), "copy").backend == "numpy"
    assert bs.binseg_batch(np.ones((5000, 1000)), "copy", max_segments=2).backend == "numpy"
    assert bs.self_check("numba").ok


@pytest.mark.parametrize(
    ("loss", "piece"),
    [
        *(("linear", piece) for piece in ("score", "fit", "held_out")),
        ("l1", "pair_losses"),
        ("poisson", "variances"),
        ("laplace", "spread_constant"),
    ],
)
def test_a_missing_piece_that_has_no_default_is_named(loss, piece):
    with pytest.raises(TypeError, match=rf"Copy.*\b{piece}\b"):
        register(copy_of(loss, without=[piece]))
    assert "copy" not in LOSSES


@pytest.mark.parametrize(
    ("piece", "value"),
    [
        ("parameter_names", "mean"),
        ("parameter_names", ()),
        ("parameter_names", ("start",)),
        ("known_elsewhere_as", "gamma"),
        ("tuning", None),
        ("domain", (0, 1)),
    ],
)
def test_a_malformed_piece_is_named(piece, value):
    with pytest.raises(TypeError, match=rf"Copy.*\b{piece}\b"):
        register(copy_of("mean_norm", **{piece: value}))


def test_a_score_that_ignores_the_minimum_length_is_caught():
    original = LOSSES["poisson"]
    register(
        copy_of(
            "poisson",
            tuning=Tuning(),
            score=lambda _, tile, sides: original.score(tile, Sides(tile, None)),
        )
    )
    with pytest.raises(RuntimeError, match=r"copy chose a cut.*sides\.allowed"):
        bs.binseg([90, 1, 1, 2, 1, 1], "copy", min_segment_length=2)


def test_its_own_parameter_is_reported_and_drawn():
    register(copy_of("poisson", parameter_names=("rate",)))
    path = bs.binseg([1, 1, 9, 9], "copy", max_segments=2)
    assert path.segments()["rate"].tolist() == [1, 9]
    assert {1, 9} <= {
        y for line in bs.plot.segments([1, 1, 9, 9], path).lines[1:] for y in line.get_ydata()
    }


def test_three_formulas_and_a_name_make_a_whole_loss():
    formulas = {name: vars(type(LOSSES["poisson"]))[name] for name in ("score", "fit", "held_out")}
    register(type("Plain", (Loss,), formulas | {"name": "plain"}))
    counts = np.random.default_rng(0).poisson(np.repeat([3, 20, 6], 60))
    assert bs.detect(counts, "plain").changepoints().tolist() == [60, 120]
    assert bs.binseg(counts, "plain", penalty="auto").changepoints().tolist() == [60, 120]
    assert bs.cross_validate(counts, "plain", max_segments=9).n_segments == 3


def test_a_new_formula_does_not_inherit_the_kernels_of_the_old():
    class Other(type(LOSSES["mean_norm"])):
        name = "other"

        def fit(self, tile):
            return super().fit(tile)

    with pytest.raises(TypeError, match=r"Other has a formula of its own.*kernels"):
        register(Other)
    Other.tuning = Tuning()
    register(Other)
    assert bs.binseg([1, 1, 9], "other", max_segments=2).changepoints().tolist() == [2]


def test_a_name_cannot_be_taken_twice():
    with pytest.raises(TypeError, match="'l1', which is taken"):
        register(copy_of("mean_norm", name="l1"))


@pytest.mark.parametrize("name", ["numba", "jax"])
def test_a_kernel_that_does_not_exist_is_named(name):
    register(copy_of("mean_norm", tuning=Tuning(**{name: "cubes"})))
    with pytest.raises(LookupError, match=f"names the {name} kernel 'cubes'.*squares"):
        bs.binseg([1, 2, 3], "copy", max_segments=2, backend=name)


def branches_on_names(source):
    """The lines that compare with the name of a loss, or look something up by one."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Compare() | ast.MatchValue():
                parts = list(ast.walk(node))
            case ast.Dict(keys=parts) | ast.Set(elts=parts):
                pass
            case ast.Subscript(slice=key):
                parts = [key]
            case _:
                continue
        for part in parts:
            is_literal = isinstance(part, ast.Constant) and part.value in LOSSES
            if is_literal or (part and ast.unparse(part).endswith("loss.name")):
                yield node.lineno


def test_no_code_outside_the_losses_tests_a_name():
    for sample in ('x == "l1"', 'x in ("l1", y)', '{"poisson": 1}', "table[problem.loss.name]"):
        assert list(branches_on_names(sample)) == [1]
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in PACKAGE.rglob("*.py")
        if path != PACKAGE / "_losses" / "registry.py"
        for line in branches_on_names(path.read_text(encoding="utf-8"))
    ]
    assert not found
