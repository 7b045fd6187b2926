"""Sharing a parameter's description among the functions that take it, so that `help` shows it.

The libraries for this do too much or too little: docstring_parser rewrites the types,
docstring-inheritance needs an environment variable, and docrep a placeholder for each parameter.
"""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_HEADING = "\n\nParameters\n----------\n"
_SECTION = re.compile(r"\n\n(?=[A-Z][\w ]+\n-+\n)")
_ENTRY = re.compile(r"^\*?(\w+) : .*(?:\n    .*)*", re.MULTILINE)


def inherits_parameters(*sources: Callable[..., object]) -> Callable[[Function], Function]:
    """Complete a NumPy docstring: a parameter that it lacks gets the first source's entry."""

    def complete(function: Function) -> Function:
        # Under python -OO there are no docstrings.
        if function.__doc__ is not None:
            summary, parameters, others = _split_sections(function)
            sections = [parameters, *(_split_sections(source)[1] for source in sources)]
            matches = (match for text in reversed(sections) for match in _ENTRY.finditer(text))
            entries = {match[1]: match[0] for match in matches}
            names = inspect.signature(function).parameters
            listed = "\n".join(entries[name] for name in names if name in entries)
            function.__doc__ = "\n\n".join([summary + _HEADING + listed, *others])
        return function

    return complete


def _split_sections(function: Callable[..., object]) -> tuple[str, str, list[str]]:
    """The text at the top, the section on parameters, and the other sections."""
    summary, *sections = _SECTION.split(inspect.cleandoc(function.__doc__ or ""))
    has_parameters = bool(sections) and sections[0].startswith("Parameters\n")
    return summary, sections.pop(0) if has_parameters else "", sections
