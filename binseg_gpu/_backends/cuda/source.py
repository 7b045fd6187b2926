"""The text of the kernels, as NVRTC gets it."""

import re
from functools import cache
from pathlib import Path

from binseg_gpu._errors import BackendUnavailableError

_PACKAGE = Path(__file__).resolve().parents[2]
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def kernel_folder() -> Path:
    """The wheel has the kernels inside the package, and a checkout has them beside it."""
    folders = (_PACKAGE / "_kernels", _PACKAGE.parent / "kernels")
    for folder in folders:
        if (folder / "segments.cu").is_file():
            return folder
    raise BackendUnavailableError(
        f'backend="cupy" needs its CUDA sources, and {folders[0]} does not hold them. '
        "The installation is incomplete: install binseg-gpu again."
    )


@cache
def kernel_source(file: str) -> str:
    """A file of kernels as one text, with each header in place of its first ``#include``.

    CuPy keys its disk cache on the text alone. Given an include path instead, it would go on
    running the old kernels after an upgrade had changed a header.
    """
    folder = kernel_folder()
    seen: set[str] = set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (folder / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda match: expand(match[1]), text)

    return expand(file)
