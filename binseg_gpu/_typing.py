"""Names for the kinds of array that move through the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: An array of NumPy, JAX or CuPy. The three share no static type.
Array: TypeAlias = Any
#: ``numpy``, ``jax.numpy`` or ``cupy``.
Namespace: TypeAlias = Any

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
