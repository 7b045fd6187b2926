"""help() explains every parameter of every public function and method."""

import inspect
import subprocess
import sys

import pytest
from numpydoc.docscrape import NumpyDocString

import binseg_gpu as bs
from binseg_gpu._docstrings import inherits_parameters


def public_callables():
    for module in (bs, bs.complexity, bs.plot):
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.isfunction(member):
                yield pytest.param(member, id=f"{module.__name__}.{name}")
            elif inspect.isclass(member):
                # Users construct these two. The other classes are results and errors.
                if member in (bs.ChangeDetector, bs.SumLoss):
                    yield pytest.param(member, id=name)
                for key, method in inspect.getmembers(member, inspect.isfunction):
                    if not method.__name__.startswith("_") and "binseg_gpu" in method.__module__:
                        yield pytest.param(method, id=f"{name}.{key}")


def explained(function):
    entries = NumpyDocString(inspect.getdoc(function))["Parameters"]
    return {entry.name.lstrip("*"): " ".join(entry.desc) for entry in entries if entry.desc}


@pytest.mark.parametrize("function", list(public_callables()))
def test_every_parameter_is_explained_in_order(function):
    taken = [name for name in inspect.signature(function).parameters if name != "self"]
    assert list(explained(function)) == taken


def test_a_parameter_is_inherited_from_the_first_source_that_has_it():
    @inherits_parameters(bs.detect, bs.binseg)
    def search(penalty, max_segments, nan, novel):
        """Search.

        Parameters
        ----------
        nan : str
            Its own words.

        Returns
        -------
        int
        """

    assert explained(search) == {
        "penalty": explained(bs.detect)["penalty"],
        "max_segments": explained(bs.binseg)["max_segments"],
        "nan": "Its own words.",
    }
    assert explained(bs.detect)["penalty"] != explained(bs.binseg)["penalty"]
    assert search.__doc__.endswith("Its own words.\n\nReturns\n-------\nint")


def test_the_package_works_without_docstrings():
    code = "import binseg_gpu as bs; print(bs.detect([0, 0, 0, 5, 5, 5]).changepoints())"
    assert subprocess.check_output([sys.executable, "-OO", "-c", code], text=True) == "[3]\n"
