"""The public signatures spell out options that are declared in one place."""

import inspect

import pytest

import binseg_gpu as bs
from binseg_gpu._input.options import DETECT_NAMES, OPTION_NAMES, read_detect_options, read_options

FUNCTIONS = [
    bs.binseg,
    bs.binseg_batch,
    bs.cross_validate,
    bs.cross_validate_batch,
    bs.segment_frame,
]
#: The data, what goes along with it, and what a function reads for itself.
OTHERS = {
    *("data", "sequences", "offsets", "dim", "weights", "exposure", "positions", "validation"),
    *("frame", "value", "by", "position", "weight", "start", "end"),
    *("one_based", "separately", "per_row", "per_change", "direction"),
    *("folds", "seed", "n_segments"),
}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_signature_has_the_declared_names_and_defaults(function):
    parameters = inspect.signature(function).parameters
    assert set(parameters) <= OPTION_NAMES | OTHERS
    defaults = {name: own.default for name, own in parameters.items()}
    assert read_options(defaults) == read_options({})


@pytest.mark.parametrize("function", [bs.detect, bs.detect_batch, bs.detect_frame])
def test_and_so_has_each_of_detect(function):
    parameters = inspect.signature(function).parameters
    assert set(parameters) <= DETECT_NAMES | OTHERS
    defaults = {name: own.default for name, own in parameters.items()}
    assert read_detect_options(defaults) == read_detect_options({})


def test_the_batch_functions_have_every_option():
    assert set(inspect.signature(bs.detect_batch).parameters) >= DETECT_NAMES
    assert set(inspect.signature(bs.binseg_batch).parameters) >= OPTION_NAMES
