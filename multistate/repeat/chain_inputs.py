"""A model as the inputs of a kernel that takes further arrays of its own."""

import numpy as np
import xarray as xr

from multistate.errors import MultistateError
from multistate.kernels.chains import repeat_chains as repeat
from multistate.kernels.matrices.stacks import Array
from multistate.labels.apply import Dims
from multistate.labels.names import MATRIX, ORIGIN
from multistate.repeat.repeat_models import CHAINS, FITTED, PARAMETERS, is_factors, run_model


def _parameters(matrix: Array, share: Array, speed: Array, **_: object) -> tuple[Array, ...]:
    return tuple(np.broadcast_arrays(matrix[..., 0], share, speed)[1:])


def chain_inputs(
    matrix: xr.DataArray, model: xr.Dataset | None, *outer: str
) -> tuple[repeat.Model, list[tuple[xr.DataArray, Dims]]]:
    """The chain; and the matrix, share and speed, each with the dimensions of one problem."""
    if is_factors(model):
        raise MultistateError(f"Conversion factors know no `question` or `stay`. Use {FITTED}.")
    share, speed = run_model(_parameters, matrix, 0.0, model, [(ORIGIN,), (ORIGIN,)])
    chain: repeat.Model = repeat.markov
    if model is not None:
        chain = next(CHAINS[kind] for kind, names in PARAMETERS.items() if {*names} <= {*model})
    return chain, [(matrix, (*outer, *MATRIX)), *((x, (*outer, ORIGIN)) for x in (share, speed))]
