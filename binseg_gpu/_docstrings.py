"""A parameter is described once, and ``help()`` shows that wherever the parameter is taken."""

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
            summary, own, others = _parts(function)
            sections = [own, *(_parts(source)[1] for source in sources)]
            entries = {at[1]: at[0] for text in sections[::-1] for at in _ENTRY.finditer(text)}
            names = inspect.signature(function).parameters
            listed = "\n".join(entries[name] for name in names if name in entries)
            function.__doc__ = "\n\n".join([summary + _HEADING + listed, *others])
        return function

    return complete


def _parts(function: Callable[..., object]) -> tuple[str, str, list[str]]:
    """The text at the top, the section on parameters, and the other sections."""
    summary, *sections = _SECTION.split(inspect.cleandoc(function.__doc__ or ""))
    has_own = bool(sections) and sections[0].startswith("Parameters\n")
    return summary, sections.pop(0) if has_own else "", sections
