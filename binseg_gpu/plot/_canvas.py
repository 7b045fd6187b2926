"""What all plots share: axes, colours and safe text. matplotlib is imported on first use."""

from __future__ import annotations

from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
BLUE, RED, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PINK, SKY = "#CC79A7", "#56B4E9"
CHANNEL_COLORS = (RED, BLUE, GREEN, PINK, ORANGE, SKY)

GREY, DARK = "#8C8C8C", "#333333"
#: Text properties under which no character has a special meaning.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}

#: If set, new figures bypass pyplot, which would fix a backend for the whole process.
OFF_SCREEN = ContextVar("is_off_screen", default=False)


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            f"Plots need matplotlib, which failed to import ({error}). "
            "Install the plot extra, binseg-gpu[plot]."
        ) from error


def new_figure(width: float, height: float) -> Figure:
    """A figure of this size in inches, which pyplot can show unless `OFF_SCREEN` is set."""
    require_matplotlib()
    if OFF_SCREEN.get():
        from matplotlib.figure import Figure

        return Figure(figsize=(width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def get_axes(ax: Axes | None, width: float, height: float) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        ax = new_figure(width, height).add_subplot()
        ax.spines[["top", "right"]].set_visible(False)
    return check_axes(ax)


def check_axes(ax: object) -> Axes:
    require_matplotlib()
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax is of type {type(ax).__name__}. Pass matplotlib Axes, or None for a new figure."
        )
    return ax


def tick_whole_numbers(ax: Axes) -> None:
    from matplotlib.ticker import MaxNLocator

    locator = MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    ax.xaxis.set_major_locator(locator)


def printable(text: object) -> str:
    """Spell out control characters, which no font draws and an SVG file cannot hold."""
    return "".join(
        character if character.isprintable() or character == "\n" else ascii(character)[1:-1]
        for character in str(text)
    )


def shortened(text: str, length: int) -> str:
    """Printable text on one line. Names often differ only at one end, so the middle is cut."""
    line = printable(text.replace("\n", " "))
    return line if len(line) <= length else f"{line[: length // 2]}…{line[1 - length // 2 :]}"


def count_of(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
