import shutil
from pathlib import Path

import pytest

import binseg_gpu as bs
from binseg_gpu._backends.numba import cache
from binseg_gpu._backends.numba.layout import INPUT


@pytest.fixture
def unfinished_cache(tmp_path):
    """A ``NUMBA_CACHE_DIR`` with which a plain call must import Numba and compile, but not long."""
    bs.binseg([1, 1, 5], backend="numba")
    folder = tmp_path / "numba" / "binseg_gpu"
    folder.mkdir(parents=True)
    for source in cache.folders():
        for path in Path(source).glob("*.code"):
            if not path.name.startswith(f"{INPUT}."):
                shutil.copy(path, folder)
    return folder.parent
