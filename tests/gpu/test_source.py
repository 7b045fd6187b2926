"""Finding the kernels in each kind of installation."""

import pytest

from binseg_gpu._backends.cuda import source
from binseg_gpu._errors import BackendUnavailableError


def test_the_text_holds_every_header_once_and_includes_nothing():
    text = source.kernel_source("segments.cu")
    assert "#include" not in text
    files = list(source.kernel_folder().rglob("*.cuh"))
    assert [text.count(path.read_text().splitlines()[0]) for path in files] == [1] * len(files)


def test_a_wheels_own_kernels_come_before_a_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_PACKAGE", tmp_path / "binseg_gpu")
    (tmp_path / "kernels").mkdir()  # an unrelated package of that name exists
    with pytest.raises(BackendUnavailableError, match="install binseg-gpu again"):
        source.kernel_folder()
    for folder in (tmp_path / "kernels", tmp_path / "binseg_gpu" / "_kernels"):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "segments.cu").touch()
        assert source.kernel_folder() == folder
