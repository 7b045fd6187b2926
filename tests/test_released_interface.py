"""What ``released_interface.toml`` records is still there. Additions pass, and breaks are named."""

import inspect
import pkgutil
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, NamedTuple

import numpy as np
import pytest
import typer
from typer import Argument, Option

import binseg_gpu as bs
from binseg_gpu._cli.app import app

RELEASED = tomllib.loads(Path(__file__).with_name("released_interface.toml").read_text())
Parameter = inspect.Parameter
BY_KEYWORD = (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def words(record, key):
    return record.get(key, "").split()


def parameter_breaks(label, released, function):
    """``released`` is the text between a signature's brackets."""
    before = inspect.signature(eval(f"(lambda {released}: None)")).parameters
    now = inspect.signature(function).parameters
    for position, (name, old) in enumerate(before.items()):
        if name not in now:
            yield f"{label}: parameter {name} is gone"
            continue
        new = now[name]
        takes_both = new.kind == Parameter.POSITIONAL_OR_KEYWORD and old.kind not in VARIADIC
        if new.kind != old.kind and not takes_both:
            yield f"{label}: parameter {name} has become {new.kind.description}"
        elif old.kind not in BY_KEYWORD and list(now).index(name) != position:
            yield f"{label}: parameter {name} has moved from position {position}"
        # As text, because 0 == False and 1 == 1.0.
        if old.default is not old.empty and repr(new.default) != repr(old.default):
            yield f"{label}: parameter {name} no longer defaults to {old.default!r}"
    for name, new in now.items():
        if name not in before and new.default is new.empty and new.kind not in VARIADIC:
            yield f"{label}: new parameter {name} is required"


def member_breaks(label, released, owner):
    """Compare a module or a class with its record."""
    # A dataclass's field is no attribute of the class unless it has a default.
    fields = getattr(owner, "__dataclass_fields__", ())
    for name in words(released, "exports"):
        if name not in owner.__all__ or not hasattr(owner, name):
            yield f"{label}.{name} is no longer exported"
    for name in words(released, "attributes"):
        if name not in fields and not hasattr(owner, name):
            yield f"{label}.{name} is gone"
        elif callable(getattr(owner, name, None)):
            yield f"{label}.{name} has become a method"
    for name in words(released, "special_methods"):
        if getattr(owner, name, None) is None:
            yield f"{label}.{name} is gone"
    for name, parameters in released.get("calls", {}).items():
        if callable(getattr(owner, name, None)):
            yield from parameter_breaks(f"{label}.{name}", parameters, getattr(owner, name))
        else:
            yield f"{label}.{name} can no longer be called"
    if "constructor" in released:
        yield from parameter_breaks(label, released["constructor"], owner)
    for base in words(released, "bases"):
        if not issubclass(owner, pkgutil.resolve_name(base)):
            yield f"{label} is no longer a {base}"
    # Even one more field breaks code that unpacks the tuple.
    if words(released, "tuple_fields") not in ([], list(getattr(owner, "_fields", ()))):
        yield f"{label} no longer unpacks as {released['tuple_fields']}"


def usage_breaks(label, released, parameter, context):
    """Compare one argument or flag with its record."""
    repeats = parameter.multiple or parameter.nargs == -1
    takes = "values" if repeats else "a value"
    takes = "nothing" if getattr(parameter, "is_flag", False) else takes
    # Whatever takes several values still takes one.
    if takes != released["takes"] and (takes, released["takes"]) != ("values", "a value"):
        yield f"{label} takes {takes}, and took {released['takes']}"
    if "short" in released and released["short"] not in parameter.opts:
        yield f"{label} has lost its short form {released['short']}"
    is_unset = parameter.default is None or parameter.default is False
    default = None if is_unset else str(parameter.default)
    was_optional = not released.get("required")
    if was_optional and parameter.required:
        yield f"{label} has become required"
    elif was_optional and default != released.get("default"):
        yield f"{label} defaults to {default}, and did to {released.get('default')}"
    for value in words(released, "accepts"):
        try:
            parameter.process_value(context, value)
        except typer.BadParameter:
            yield f"{label} no longer accepts {value}"


def command_breaks(label, released, application):
    """``label`` is the program's name, then the command's if there is one."""
    command = typer.main.get_command(application)
    context = command.context_class(command, **command.context_settings)
    for name in label.split()[1:]:
        if name not in command.commands:
            yield f"{label} is gone"
            return
        command = command.commands[name]
        context = command.context_class(command, parent=context, **command.context_settings)
    parameters = command.get_params(context)
    arguments = [each for each in parameters if each.param_type_name == "argument"]
    flags = {flag: each for each in parameters if each not in arguments for flag in each.opts}
    names = [(each.metavar or each.name.upper()).removesuffix("...") for each in arguments]
    named = dict(zip(names, arguments, strict=True)) | flags
    old_arguments = {
        each["name"].removesuffix("..."): each for each in released.get("arguments", [])
    }
    records = old_arguments | released.get("flags", {})
    for name, record in records.items():
        if name in named:
            yield from usage_breaks(f"{label} {name}", record, named[name], context)
        else:
            yield f"{label} {name} is gone"
    for position, name in enumerate(old_arguments):
        if name in named and arguments.index(named[name]) != position:
            yield f"{label} {name} has moved from position {position}"
    known = [named.get(name) for name in records]
    for name, parameter in named.items():
        if parameter.required and parameter not in known:
            yield f"{label} {name} is new and required"


def assert_none(breaks):
    found = list(breaks)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", RELEASED["modules"] | RELEASED["classes"])
def test_a_module_or_class(name):
    record = (RELEASED["modules"] | RELEASED["classes"])[name]
    assert_none(member_breaks(name, record, pkgutil.resolve_name(name)))


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command(name):
    assert_none(command_breaks(name, RELEASED["commands"][name], app))


@pytest.mark.parametrize(
    ("option", "name"),
    [(option, name) for option, names in RELEASED["choices"].items() for name in names.split()],
)
def test_a_name_is_accepted(option, name):
    # With no sequences, the options are checked and nothing is compiled.
    nothing = np.empty((0, 1))
    with suppress(bs.BackendUnavailableError):
        bs.binseg_batch(nothing, validation=nothing.astype(bool), **{option: name})


# The rest shows that the comparisons above can fail.

PARAMETERS = "data, loss='l1', *, folds=5, seed=0"


@pytest.mark.parametrize(
    "function",
    [
        lambda data, loss="l1", *, folds=5, seed=0: None,
        lambda data, loss="l1", *, search=None, seed=0, folds=5: None,
        lambda data=None, loss="l1", folds=5, *more, seed=0, **others: None,
    ],
)
def test_added_parameters_pass(function):
    assert_none(parameter_breaks("f", PARAMETERS, function))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda data, loss="l1", *, folds=5: None, "seed is gone"),
        (lambda data, cost="l1", *, folds=5, seed=0: None, "loss is gone"),
        (lambda data, loss="l2", *, folds=5, seed=0: None, "loss no longer defaults to 'l1'"),
        (lambda data, loss="l1", *, folds=5, seed=False: None, "seed no longer defaults to 0"),
        (lambda data, loss="l1", *, folds, seed=0: None, "folds no longer defaults to 5"),
        (lambda data, k=1, loss="l1", *, folds=5, seed=0: None, "loss has moved from position 1"),
        (lambda data, *, loss="l1", folds=5, seed=0: None, "loss has become keyword-only"),
        (lambda data, /, loss="l1", *, folds=5, seed=0: None, "data has become positional-only"),
        (lambda data, loss="l1", *, folds=5, seed=0, k: None, "new parameter k is required"),
    ],
)
def test_a_broken_parameter_is_named(function, message):
    (found,) = parameter_breaks("f", PARAMETERS, function)
    assert message in found


@dataclass
class Fault(ValueError):
    index: int

    @cached_property
    def place(self):
        return self.index

    def text(self, width=80):
        return ""


class Pair(NamedTuple):
    data: int
    loss: str


MODULE = SimpleNamespace(__all__=["fit", "lost"], fit=lambda data: None, hidden=1)


def test_added_members_pass():
    assert_none(member_breaks("m", {"exports": "fit", "calls": {"fit": "data"}}, MODULE))
    record = {"bases": "builtins.Exception", "attributes": "index place", "calls": {"text": "self"}}
    assert_none(member_breaks("m", record, Fault))


@pytest.mark.parametrize(
    ("owner", "record", "message"),
    [
        (MODULE, {"exports": "hidden"}, "m.hidden is no longer exported"),
        (MODULE, {"exports": "lost"}, "m.lost is no longer exported"),
        (MODULE, {"calls": {"split": "data"}}, "m.split can no longer be called"),
        (Fault, {"attributes": "channel"}, "m.channel is gone"),
        (Fault, {"attributes": "text"}, "m.text has become a method"),
        (Fault, {"calls": {"place": "self"}}, "m.place can no longer be called"),
        (Fault, {"calls": {"text": "self, depth=1"}}, "m.text: parameter depth is gone"),
        (Fault, {"special_methods": "__len__"}, "m.__len__ is gone"),
        (Fault, {"constructor": ""}, "m: new parameter index is required"),
        (Fault, {"bases": "builtins.TypeError"}, "m is no longer a builtins.TypeError"),
        (Pair, {"tuple_fields": "loss data"}, "m no longer unpacks as loss data"),
    ],
)
def test_a_broken_member_is_named(owner, record, message):
    assert list(member_breaks("m", record, owner)) == [message]


toy = typer.Typer(add_completion=False)
toy.callback()(lambda: None)


@toy.command()
def cut(
    source: Annotated[str, Argument()],
    target: Annotated[str, Argument()],
    seed: Annotated[int, Option()],
    segments: Annotated[int, Option("--segments", "-k")] = 2,
    quiet: Annotated[bool, Option("--quiet")] = False,
):
    pass


REQUIRED = {"takes": "a value", "required": True}
SOURCE, TARGET = {"name": "SOURCE", **REQUIRED}, {"name": "TARGET", **REQUIRED}
SEGMENTS = {"takes": "a value", "default": "2"}


def toy_breaks(flags, arguments=(SOURCE, TARGET), command="cut"):
    record = {"arguments": arguments, "flags": {"--seed": REQUIRED} | flags}
    return list(command_breaks(f"toy {command}", record, toy))


def test_added_flags_and_short_forms_pass():
    assert_none(toy_breaks({"--segments": SEGMENTS | {"accepts": "3"}}))


@pytest.mark.parametrize(
    ("flag", "record", "message"),
    [
        ("--folds", SEGMENTS, "is gone"),
        ("--segments", SEGMENTS | {"short": "-n"}, "has lost its short form -n"),
        ("--segments", SEGMENTS | {"default": "1"}, "defaults to 2, and did to 1"),
        ("--segments", SEGMENTS | {"takes": "values"}, "takes a value, and took values"),
        ("--segments", SEGMENTS | {"accepts": "all"}, "no longer accepts all"),
        ("--quiet", {"takes": "a value"}, "takes nothing, and took a value"),
        ("--seed", {"takes": "a value"}, "has become required"),
    ],
)
def test_a_broken_flag_is_named(flag, record, message):
    assert toy_breaks({flag: record}) == [f"toy cut {flag} {message}"]


def test_a_broken_command_or_argument_is_named():
    assert toy_breaks({}, command="join") == ["toy join is gone"]
    assert toy_breaks({}, [SOURCE]) == ["toy cut TARGET is new and required"]
    assert "toy cut TARGET has moved from position 0" in toy_breaks({}, [TARGET, SOURCE])
