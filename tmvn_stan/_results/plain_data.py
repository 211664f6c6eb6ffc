"""Values as JSON and numeric arrays, and back. Reading builds only the types named here, and runs nothing.

None, booleans, whole numbers, finite floats, text and lists stand as they are. Anything else is an object
with one key, which names its type.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base.storable import KINDS
from .migrations import MIGRATIONS
from .plain_labels import label_from, plain_label, stand_in
from .plain_tables import plain_table, table_from

_MOST_INLINE = 64  # values of an array that stand in the JSON itself


def _stored_fields(kind: Any) -> list[str]:
    return [each.name for each in dataclasses.fields(kind) if each.metadata.get("stored", True)]


def _built(name: str, fields: dict[str, Any]) -> Any:
    kind = KINDS[name]
    if set(fields) - set(_stored_fields(kind)):
        raise ValueError(f"a {name} has fields that it should not")
    return kind(**fields)


def _numeric_dtype(name: str) -> np.dtype:
    dtype = np.dtype(name)
    if dtype.kind not in "biuf":
        raise ValueError(f"{name!r} is no type of number")
    return dtype


class Encoder:
    def __init__(self, held: Mapping[str, np.ndarray]) -> None:
        """`held` has the arrays that the file holds anyway, by their paths in it."""
        self.arrays: dict[str, np.ndarray] = dict(held)
        self._paths = {id(array): path for path, array in held.items()}
        self._names = {kind: name for name, kind in KINDS.items()}
        self._originals: dict[Any, Any] = {}

    def _array(self, array: np.ndarray) -> Any:
        if array.dtype.kind not in "biuf":
            return {"objects": [array.shape, self.encode(list(array.ravel()))]}
        if id(array) not in self._paths and array.size <= _MOST_INLINE:
            return {"numbers": [array.dtype.name, array.shape, self.encode(array.ravel().tolist())]}
        path = self._paths.setdefault(id(array), f"array_{len(self.arrays)}")
        self.arrays[path] = array
        return {"array": [array.dtype.name, array.shape, path]}

    def _label(self, value: Any) -> Any:
        if (plain := plain_label(value)) is not None:
            return {plain[0]: self.encode(plain[1])}
        substitute = stand_in(value)
        if self._originals.setdefault(substitute, value) != value:
            raise ValueError(
                f"Two different labels are both shown as {str(value)!r}, and a file can hold only the text "
                f"of a {type(value).__name__}. Convert them to distinct text or numbers, and fit again."
            )
        return self.encode(substitute)

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return {"number": [value.dtype.name, self.encode(value.item())]}
        if (
            value is None
            or type(value) in (bool, int, str)
            or (type(value) is float and math.isfinite(value))
        ):
            return value
        if type(value) in self._names:
            fields = {name: self.encode(getattr(value, name)) for name in _stored_fields(value)}
            return {"value": [self._names[type(value)], fields]}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, list):
            return [self.encode(each) for each in value]
        if isinstance(value, tuple):
            return {"tuple": self.encode(list(value))}
        if isinstance(value, range):
            return {"range": [value.start, value.stop, value.step]}
        if isinstance(value, Mapping):
            return {"dict": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        if isinstance(value, pd.DataFrame):
            return {"table": self.encode(plain_table(value))}
        if isinstance(value, pd.Series):
            return {"series": self.encode([value.tolist(), value.index.tolist()])}
        if dataclasses.is_dataclass(value) and type(value).__module__.startswith("tmvn_stan."):
            raise TypeError(f"{type(value).__name__} has no name in the file format; see stored_as.")
        return self._label(value)


class Decoder:
    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.arrays = arrays

    def _value(self, name: str, plain_fields: dict[str, Any]) -> Any:
        fields = {key: self.decode(each) for key, each in plain_fields.items()}
        return _built(name, MIGRATIONS[name](fields, _built) if name in MIGRATIONS else fields)

    def decode(self, plain: Any) -> Any:
        if isinstance(plain, list):
            return [self.decode(each) for each in plain]
        if not isinstance(plain, dict):
            return plain
        ((kind, content),) = plain.items()
        match kind, content:
            case "value", [name, fields]:
                return self._value(name, fields)
            case "array", [dtype, shape, path]:
                return self.arrays[path].astype(_numeric_dtype(dtype), copy=False).reshape(shape)
            case "numbers", [dtype, shape, values]:
                return np.array(self.decode(values), _numeric_dtype(dtype)).reshape(shape)
            case "number", [dtype, value]:
                return _numeric_dtype(dtype).type(self.decode(value))
            case "objects", [shape, values]:
                return np.fromiter(self.decode(values), object, len(values)).reshape(shape)
            case "tuple", _:
                return tuple(self.decode(content))
            case "range", _:
                return range(*content)
            case "dict", _:
                return {self.decode(key): self.decode(item) for key, item in content}
            case "table", _:
                return table_from(*self.decode(content))
            case "series", _:
                return pd.Series(*self.decode(content))
        return label_from(kind, self.decode(content))
