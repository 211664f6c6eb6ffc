"""A saved fit: ArviZ's NetCDF, with one more group that holds all else as plain data."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._base.limits import MAX_OUTPUT_VALUES, check_limit
from .arviz import container, steadied, storable_text
from .files import check_destination, replacing
from .plain_data import Decoder, Encoder
from .variables import Groups

FORMAT = 3
_GROUP, _TEXT = "tmvn_stan", "description"


def _as_stored(array: np.ndarray) -> np.ndarray:
    """Flat, and in a type that NetCDF has."""
    flat = np.ascontiguousarray(array).ravel()
    if flat.dtype == np.float32:  # as a field's draws are
        return flat
    return flat.astype({"b": "<u1", "f": "<f8", "i": "<i8", "u": "<u8"}[flat.dtype.kind], copy=False)


def _digest(text: bytes, arrays: Mapping[str, np.ndarray]) -> str:
    digest = hashlib.sha256(text)
    for path in sorted(arrays):
        digest.update(arrays[path].data)
    return digest.hexdigest()


def write_fit(contents: Any, groups: Groups, path: str | os.PathLike[str]) -> None:
    """The draws that `contents` shares with ArviZ's posterior are stored once."""
    import xarray as xr

    check_destination(path)
    posterior = {
        f"/posterior/{storable_text(name)}": each.values for name, each in groups["posterior"].items()
    }
    encoder = Encoder({name: values for name, values in posterior.items() if steadied(values) is values})
    plain = encoder.encode(contents)
    arrays = {name: _as_stored(array) for name, array in encoder.arrays.items()}
    text = json.dumps({"arrays": list(arrays), "fit": plain}, allow_nan=False).encode()
    own = {name: array for name, array in arrays.items() if name not in posterior}
    own[_TEXT] = np.frombuffer(text, np.uint8)
    attributes = {"format": FORMAT, "written_by": __version__, "sha256": _digest(text, arrays)}
    dataset = xr.Dataset({name: (f"{name}_index", array) for name, array in own.items()}, attrs=attributes)
    with replacing(path) as scratch:
        container(groups).to_netcdf(str(scratch), engine="h5netcdf")
        encoding = {name: {"zlib": True, "complevel": 1} for name in own}
        dataset.to_netcdf(scratch, mode="a", group=_GROUP, engine="h5netcdf", encoding=encoding)
        try:
            read_fit(scratch)
        except ValueError as error:
            raise ValueError(f"The fit was not saved, since it could not be read back. {error}") from None


class _Refusal(ValueError):
    """Its message is complete."""


def _read_array(group: Any, name: str) -> np.ndarray:
    dataset = group[name]
    if (
        dataset.file != group.file
        or dataset.external
        or dataset.is_virtual
        or dataset.dtype.kind not in "iuf"
    ):
        raise ValueError(f"{name} is not numbers that the file itself holds")
    check_limit("The number of values in one array", math.prod(dataset.shape), MAX_OUTPUT_VALUES)
    return np.ascontiguousarray(dataset[()]).ravel()


def _read_contents(file: Any, path: Path) -> Any:
    if _GROUP not in file:
        raise _Refusal(
            f"{path} was not written by Fit.save. If it holds draws alone, arviz.from_netcdf opens it."
        )
    group = file[_GROUP]
    if int(np.ravel(group.attrs["format"])[0]) > FORMAT:
        raise _Refusal(
            f"{path} was saved by tmvn-stan {group.attrs.get('written_by')}, in a newer format than "
            f"{__version__} reads. Upgrade tmvn-stan."
        )
    text = _read_array(group, _TEXT).tobytes()
    described = json.loads(text)
    arrays = {name: _read_array(group, name) for name in described["arrays"]}
    if _digest(text, arrays) != group.attrs["sha256"]:
        raise ValueError("its checksum does not match")
    return Decoder(arrays).decode(described["fit"])


def damaged(path: str | os.PathLike[str], error: Exception) -> ValueError:
    return ValueError(f"{path} is cut off or damaged, so no fit can be read from it ({str(error)[:200]}).")


def read_fit(path: str | os.PathLike[str]) -> Any:
    """What `write_fit` was given as `contents`."""
    import h5py

    source = Path(path).expanduser()
    with source.open("rb") as stream:  # which raises the usual errors of a file that cannot be opened
        start = stream.read(8)
    if start != b"\x89HDF\r\n\x1a\n":
        raise ValueError(f"{source} is not a saved fit: it is {'no NetCDF-4 file' if start else 'empty'}.")
    try:
        with h5py.File(source, "r") as file:
            return _read_contents(file, source)
    except (_Refusal, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail in any way
        raise damaged(source, error) from None
