"""Finding the kernels in each kind of installation."""

import pytest

from binseg_gpu._backends.cupy import launch
from binseg_gpu._errors import BackendUnavailableError


def test_a_text_holds_no_header_twice_and_each_header_is_in_one():
    folder = launch.kernel_folder()
    texts = [launch.kernel_source(path.name) for path in folder.glob("*.cu")]
    assert not any("#include" in text for text in texts)
    for path in folder.rglob("*.cuh"):
        assert max(text.count(path.read_text().splitlines()[0]) for text in texts) == 1, path


def test_a_wheels_own_kernels_come_before_a_neighbours(tmp_path, monkeypatch):
    monkeypatch.setattr(launch, "_PACKAGE", tmp_path / "binseg_gpu")
    (tmp_path / "kernels").mkdir()  # an unrelated package of that name exists
    with pytest.raises(BackendUnavailableError, match="install binseg-gpu again"):
        launch.kernel_folder()
    for folder in (tmp_path / "kernels", tmp_path / "binseg_gpu" / "_kernels"):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "segments.cu").touch()
        assert launch.kernel_folder() == folder
