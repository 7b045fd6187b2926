"""The stand-in's array, which never passes for one of NumPy's."""

import operator

import numpy as np

from tests.gpu.stand_in import names

BINARY = "add sub mul truediv floordiv mod pow and or xor lshift rshift"
COMPARISONS = "lt le gt ge eq ne"
# The tests make millions of operations, and a union written in place is built each time.
_SEQUENCES = (list, tuple)
_PLAIN_OPERANDS = (int, float, np.generic, type)
_VIEW_INDICES = (int, np.integer, slice, type(...), type(None))


class DeviceArray:
    """Each stand-in has a subclass, with its own `machine` and `Device`."""

    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, data):
        self._data = np.asarray(data)
        if self._data.dtype.char not in "?bhilqBHILQefdFD":
            raise ValueError(f"Unsupported dtype {self._data.dtype}")
        self.machine.allocate(self._data)
        self.device = self.Device()

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use .get().")

    def __repr__(self):
        return f"device {self._data!r}"

    def __len__(self):
        return len(self._data)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key):
        parts = _parts(key)
        if all(isinstance(part, _VIEW_INDICES) for part in parts):
            # A view costs the device nothing, and can be taken from any device.
            with self.device:
                return type(self)(self._data[parts if ... in parts else (*parts, ...)])
        self._wait_for_masks(parts)
        return self.apply("getitem", operator.getitem, self, key)

    def __setitem__(self, key, value):
        self._wait_for_masks(_parts(key))
        self.apply("setitem", operator.setitem, self, key, value)

    @property
    def T(self):
        with self.device:
            return type(self)(self._data.T)

    def get(self, *, out=None):
        with self.device:
            data = self.machine.download(self._data)
        if out is None:
            return data
        if (out.shape, out.dtype) != (data.shape, data.dtype):
            raise TypeError("out must have the array's shape and dtype")
        out[...] = data
        return out

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def _wait_for_masks(self, parts):
        masks = [part for part in parts if isinstance(part, DeviceArray) and part.dtype == bool]
        self.machine.record.waits += len(masks)

    @classmethod
    def unwrap(cls, value):
        if isinstance(value, DeviceArray):
            if not isinstance(value, cls) or value.device.id != cls.machine.current.device:
                raise ValueError("The array is on another device than the current one")
            return value._data
        if isinstance(value, _SEQUENCES):
            return type(value)(map(cls.unwrap, value))
        if not isinstance(value, _PLAIN_OPERANDS) and hasattr(value, "__array__"):
            raise TypeError(f"Unsupported type {type(value)}: a host array is no operand")
        return value

    @classmethod
    def apply(cls, name, function, *arguments, **keywords):
        """Run a NumPy function as the device would: silently, with its result on the device."""
        plain = {keyword: cls.unwrap(value) for keyword, value in keywords.items()}
        result = _silently(function, *map(cls.unwrap, arguments), **plain)
        cls.machine.enqueue()
        cls.machine.record.operations.append(name)
        if isinstance(result, tuple):
            return tuple(map(cls, result))
        return None if result is None else cls(result)


@np.errstate(all="ignore")
def _silently(function, /, *arguments, **keywords):
    return function(*arguments, **keywords)


def check_call(name, allowed, arguments, keywords):
    most, known = allowed
    if len(arguments) > most or (keywords and not set(keywords) <= set(known.split())):
        raise TypeError(
            f"{name} with {len(arguments)} arguments and {sorted(keywords)} is not in the "
            "stand-in's names.py. Add it there if the real CuPy takes it."
        )


def refuse_sequences(name, operands):
    for operand in operands:
        if isinstance(operand, (list, tuple, range)):
            raise TypeError(f"Unsupported type: {name} takes no Python sequence as an operand")


def _parts(key):
    return key if isinstance(key, tuple) else (key,)


def _method(name, allowed=None):
    def method(self, *arguments, **keywords):
        if allowed:
            check_call(name, allowed, arguments, keywords)
        else:
            refuse_sequences(name, arguments)
        result = self.apply(name, getattr(np.ndarray, name), self, *arguments, **keywords)
        return self if result._data is self._data else result

    return method


def _add_members():
    operators = [f"{form}{name}" for name in BINARY.split() for form in ("", "r", "i")]
    for name in [*operators, *COMPARISONS.split(), "neg", "abs", "invert"]:
        setattr(DeviceArray, f"__{name}__", _method(f"__{name}__"))
    for name, allowed in names.METHODS.items():
        setattr(DeviceArray, name, _method(name, allowed))
    for name in names.ATTRIBUTES:
        setattr(DeviceArray, name, property(operator.attrgetter(f"_data.{name}")))


_add_members()
