"""``binseg-gpu check``."""

from typing import Annotated

import typer

from binseg_gpu._cli.terminal import write_output


def check(
    backends: Annotated[
        list[str] | None,
        typer.Argument(metavar="[BACKEND]...", help="These must run. By default, all that can."),
    ] = None,
) -> None:
    """Check that each backend installed here gives the right results."""
    # The other commands should not wait for this import.
    from binseg_gpu._self_check import self_check

    report = self_check(*backends or ())
    write_output(f"{report}\n".encode())
    if not report.ok:
        raise typer.Exit(1)
