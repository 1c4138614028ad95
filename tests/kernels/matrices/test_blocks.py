import numpy as np
import pytest
from threadpoolctl import threadpool_info

from multistate.kernels.matrices.blocks import map_blocks, serial, thread_count


def add(matrices, vectors, out):
    out[...] = matrices + vectors[:, None, :]


def blas_threads():
    return [library["num_threads"] for library in threadpool_info()]


def test_strided_and_broadcast_inputs_reach_the_right_slices():
    matrices = np.arange(540.0).reshape(3, 3, 4, 15).transpose(3, 2, 0, 1)
    vectors = np.arange(12.0).reshape(4, 3)
    (result,) = map_blocks(add, [(matrices, 2), (vectors, 1)], [(3, 3)], block_cells=63)
    np.testing.assert_array_equal(result, matrices + vectors[:, None, :])


def test_a_failure_surfaces_and_leaves_blas_as_it_was():
    def fail(block, _):
        if block[0] == 7:
            raise ZeroDivisionError

    before = blas_threads()
    with pytest.raises(ZeroDivisionError):
        map_blocks(fail, [(np.arange(50), 0)], [()], block_cells=1)
    assert blas_threads() == before


def test_serial_work_starts_no_threads():
    with serial():
        assert thread_count() == 1
