"""``binseg-gpu bounds``: the best and worst counts of candidate splits."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from binseg_gpu import complexity, plot
from binseg_gpu._cli.pictures import check_picture, render_figure
from binseg_gpu._cli.terminal import write_output
from binseg_gpu._files.safe_output import check_targets, write_files
from binseg_gpu._files.source import STANDARD_STREAM
from binseg_gpu.complexity._halving import max_halvings


def bounds(
    n: Annotated[int, Argument(metavar="N", min=1, help="The number of points.")],
    segments: Annotated[
        int | None,
        Option("--segments", "-k", min=1, metavar="K", help="By default, as many as fit."),
    ] = None,
    min_segment_length: Annotated[
        int, Option(min=1, metavar="M", help="The fewest points in a segment.")
    ] = 1,
    tree: Annotated[bool, Option("--tree", help="Also print a tree of the best case.")] = False,
    max_depth: Annotated[
        int | None, Option(min=1, metavar="D", help="Print that tree down to this depth.")
    ] = None,
    picture: Annotated[
        Path | None, Option("--plot", metavar="FILE", help="Draw that tree: .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Print how few and how many candidate splits N points can take."""
    if picture is not None:
        check_picture(picture)
        check_targets([STANDARD_STREAM], [picture, STANDARD_STREAM])
    shape = (n, segments or max(n // min_segment_length, 1), min_segment_length)
    text = _table(*shape)
    if tree or max_depth is not None:
        text += f"\n{complexity.optimal_tree(*shape).text(max_depth)}\n"
    if picture is not None:
        best = complexity.optimal_tree(*shape)
        write_files({picture: render_figure(lambda: plot.tree(best), picture)})
    write_output(text.encode())


def _table(n: int, n_segments: int, min_length: int) -> str:
    shape = (n, n_segments, min_length)
    best, worst = complexity.best_case(*shape), complexity.worst_case(*shape)
    # Where halving cannot reach that many segments, its count is for fewer and not comparable.
    can_halve = max_halvings(np.array([n]), min(min_length, n))[0] >= n_segments - 1
    equal = complexity.equal_splits(*shape) if can_halve else "-"
    rows = {"case": "candidates", "best case": best, "equal splits": equal, "worst case": worst}
    width = max(len(str(count)) for count in rows.values())
    return "".join(f"{case:<12}  {count!s:>{width}}\n" for case, count in rows.items())
