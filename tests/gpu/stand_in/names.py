"""All that the stand-in takes from NumPy. A test holds these lists against the real CuPy.

A call is described as ``(most positional arguments, "keywords")``.
"""

CONSTANTS = """
    bool_ float16 float32 float64 int8 int16 int32 int64 uint8 uint16 uint32 uint64 intp
    inf nan pi newaxis dtype finfo iinfo
""".split()  # noqa: SIM905

UFUNCS = """
    abs absolute add bitwise_and bitwise_or ceil divide equal exp floor floor_divide fmax fmin frexp
    greater greater_equal isfinite isinf isnan ldexp left_shift less less_equal log log1p log2
    logical_and logical_not logical_or maximum minimum multiply negative not_equal right_shift rint
    sign sqrt square subtract trunc
""".split()  # noqa: SIM905
UFUNC_KEYWORDS = "out dtype"

REDUCTION = (2, "axis keepdims")
FUNCTIONS = {
    "all": REDUCTION,
    "any": REDUCTION,
    "arange": (3, "dtype"),
    "argmax": (2, "axis keepdims"),
    "argmin": (2, "axis keepdims"),
    "argsort": (2, "axis kind"),
    "ascontiguousarray": (2, "dtype"),
    "bincount": (1, "weights minlength"),
    "broadcast_to": (2, ""),
    "clip": (3, ""),
    "concatenate": (2, "axis dtype"),
    "count_nonzero": (2, "axis"),
    "cumsum": (2, "axis dtype"),
    "diff": (1, "axis"),
    "empty": (2, "dtype"),
    "empty_like": (2, "dtype"),
    "expand_dims": (2, "axis"),
    "flatnonzero": (1, ""),
    "flip": (2, "axis"),
    "full": (3, "dtype"),
    "full_like": (3, "dtype"),
    "max": REDUCTION,
    "mean": REDUCTION,
    "min": REDUCTION,
    "moveaxis": (3, ""),
    "nonzero": (1, ""),
    "ones": (2, "dtype"),
    "ones_like": (2, "dtype"),
    "pad": (2, ""),
    "ravel": (1, ""),
    "repeat": (3, "axis"),
    "reshape": (2, ""),
    "roll": (3, "axis"),
    "searchsorted": (3, "side"),
    "sort": (2, "axis"),
    "stack": (2, "axis"),
    "sum": (2, "axis dtype keepdims"),
    "swapaxes": (3, ""),
    "take": (3, "axis"),
    "take_along_axis": (3, "axis"),
    "tile": (2, ""),
    "transpose": (2, "axes"),
    "where": (3, ""),
    "zeros": (2, "dtype"),
    "zeros_like": (2, "dtype"),
}

METHODS = {
    "all": (1, "axis keepdims"),
    "any": (1, "axis keepdims"),
    "argmax": (1, "axis keepdims"),
    "argmin": (1, "axis keepdims"),
    "astype": (1, "copy order"),
    "copy": (0, "order"),
    "cumsum": (1, "axis dtype"),
    "max": (1, "axis keepdims"),
    "mean": (1, "axis keepdims"),
    "min": (1, "axis keepdims"),
    "ravel": (0, ""),
    "reshape": (8, ""),
    "sum": (1, "axis dtype keepdims"),
    "swapaxes": (2, ""),
    "transpose": (8, ""),
    "view": (1, ""),
}

ATTRIBUTES = ("dtype", "flags", "itemsize", "nbytes", "ndim", "shape", "size", "strides")

#: The size of their result depends on the data, so CuPy waits for the device.
WAITING = {"bincount", "flatnonzero", "nonzero"}
#: Their arguments are shapes and numbers. Every other function starts with a device array.
CREATING = {"arange", "empty", "full", "ones", "zeros"}
#: Where CuPy takes a sequence of arrays. Elsewhere a list would be a host operand.
JOINING = {"concatenate", "stack"}
