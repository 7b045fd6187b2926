"""The public signatures spell out options that are declared in one place."""

import inspect

import pytest

import binseg_gpu as bs
from binseg_gpu._input.options import OPTION_NAMES, read_options

FUNCTIONS = [
    bs.binseg,
    bs.binseg_batch,
    bs.cross_validate,
    bs.cross_validate_batch,
    bs.segment_frame,
]
#: The data, what goes along with it, and what a function reads for itself.
OTHERS = {
    *("data", "sequences", "offsets", "weights", "positions", "validation"),
    *("frame", "value", "by", "position", "weight", "start", "end"),
    *("folds", "seed", "n_segments"),
}


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_signature_has_the_declared_names_and_defaults(function):
    parameters = inspect.signature(function).parameters
    assert set(parameters) <= OPTION_NAMES | OTHERS
    defaults = {name: own.default for name, own in parameters.items()}
    assert read_options(defaults) == read_options({})


def test_the_batch_function_has_every_option():
    assert set(inspect.signature(bs.binseg_batch).parameters) >= OPTION_NAMES
