"""PyTorch's tensors go in and come out. PyTorch is no dependency, so an imitation is tried too."""

import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import binseg_gpu as bs
from tests.array.helpers import assert_like_batch
from tests.gpu import stand_in, test_dlpack

ROWS = np.array([[0, 0, 1, 9, 8, 9], [5, 1, 1, 1, 2, 1]])


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu("torch"))])
def tensor(request):
    torch = pytest.importorskip("torch")
    if request.param == "cuda" and not torch.cuda.is_available():
        pytest.skip("no GPU")
    return lambda array: torch.tensor(array, device=request.param)


@pytest.mark.parametrize("dtype", ["float64", "float32", "bfloat16", "float16", "int32"])
def test_tensors_give_tensors_on_their_device(tensor, dtype):
    data = tensor(ROWS).to(getattr(sys.modules["torch"], dtype))
    found = bs.binseg_array(data, max_segments=3, lengths=tensor([6, 5]), weights=data[0] + 1)
    assert {(type(own), own.device) for own in (*found, found.changepoints)} == {
        (type(data), data.device)
    }
    weights = [ROWS[0] + 1, ROWS[0, :5] + 1]
    assert_like_batch(found, [ROWS[0], ROWS[1, :5]], max_segments=3, weights=weights)
    assert bs.binseg_array(data.T[:, 0], max_segments=2).n_segments.item() == 2


def test_a_gradient_is_refused_with_the_way_out(tensor):
    with pytest.raises(bs.DataError, match=r"tensor\.detach\(\)"):
        bs.binseg_array(tensor(ROWS * 1.0).requires_grad_(), max_segments=2)


def test_a_cuda_tensor_comes_back_through_dlpack_with_no_wait(monkeypatch):
    class Tensor(test_dlpack.Tensor):
        is_cuda, device = True, 1

        def is_floating_point(self):
            return False

        def __dlpack_device__(self):
            return test_dlpack.CUDA, self.device

    def from_dlpack(array):
        assert array.device.id == cupy.cuda.Device().id == 1
        return Tensor(array._data)

    with stand_in.installed(devices=2) as cupy:
        cuda = SimpleNamespace(device=mock.Mock(side_effect=cupy.cuda.Device))
        torch = SimpleNamespace(Tensor=Tensor, from_dlpack=from_dlpack, cuda=cuda)
        monkeypatch.setitem(sys.modules, "torch", torch)
        found = bs.binseg_array(Tensor(ROWS), max_segments=2, lengths=Tensor([6, 5]), check=False)
    assert {type(array) for array in found} == {Tensor}
    assert found.ends._array.tolist() == [[6, 3], [5, 1]]
    # For each argument on its way in, and for the result.
    assert cuda.device.call_count == 3
    record = cupy.machine.record
    assert (record.waits, record.uploads, record.downloads) == (0, [], [])
