"""The plan file: a zip of one JSON document and plain arrays. Loading it runs no code."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..gas.results import GasCheck, GasPlan
from ..options import Options
from ..results.plan import Plan
from ..results.record import Record
from ..results.validation import Validation
from .atomic import replacing

FORMAT_VERSION = 1
MAX_UNPACKED_MB = 4000
_CLASSES: dict[str, Any] = {kind.__name__: kind for kind in (Plan, Record, Validation, Options, GasPlan, GasCheck)}


def save_plan(plan: Plan, path: str | Path) -> None:
    """Write a plan. The function given as ``extra`` is left out."""
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        content = _encode(replace(plan, options=replace(plan.options, extra=None)), archive)
        archive.writestr("plan.json", json.dumps({"format_version": FORMAT_VERSION, "plan": content}))


def load_plan(path: str | Path) -> Plan:
    """Read a plan that ``plan.save`` wrote."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
                raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_MB} MB", str(path))
            document = json.loads(archive.read("plan.json"))
            if (version := document["format_version"]) > FORMAT_VERSION:
                raise InputError(f"has format version {version}, which needs a later pp_storage_opt", str(path))
            plan = _decode(document["plan"], archive)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from error
    except Exception as error:  # zipfile, zlib, numpy and pandas each have their own errors for damaged data
        raise InputError(f"is not a file from plan.save, or is damaged: {error}", str(path)) from error
    if not isinstance(plan, Plan):
        raise InputError("holds no plan", str(path))
    return plan


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    """Scalars stand for themselves; all else is ``[kind, *parts]``."""

    def tagged(kind: str, *parts: Any) -> list[Any]:
        return [kind, *(_encode(part, archive) for part in parts)]

    if type(value) in _CLASSES.values():
        return tagged(type(value).__name__, {field.name: getattr(value, field.name) for field in fields(value)})
    if isinstance(value, pd.DataFrame):
        if value.dtypes.nunique() <= 1:
            return tagged("matrix", value.to_numpy(), value.index, value.columns)
        return tagged("table", [column.to_numpy() for _, column in value.items()], value.index, value.columns)
    if isinstance(value, pd.Series):
        return tagged("series", value.to_numpy(), value.index, value.name)
    if isinstance(value, pd.Index):
        return tagged("index", [value.get_level_values(at).to_numpy() for at in range(value.nlevels)], value.names)
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biuf":
            return tagged("objects", value.ravel().tolist(), value.shape)
        name = f"{len(archive.filelist)}.npy"
        with archive.open(name, "w", force_zip64=True) as file:
            np.save(file, value, allow_pickle=False)
        return tagged("array", name)
    if isinstance(value, Mapping):
        return tagged("dict", *value.items())
    if isinstance(value, list | tuple | range):
        return tagged("tuple" if isinstance(value, tuple) else "list", *value)
    if value is None or isinstance(value, str | bool | int | float):
        return value
    return value.item() if isinstance(value, np.number | np.bool_) else None if value is pd.NA else str(value)


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(value, list):
        return value
    kind, parts = value[0], [_decode(part, archive) for part in value[1:]]
    match kind:
        case "list":
            return parts
        case "tuple":
            return tuple(parts)
        case "dict":
            return dict(parts)
        case "array":
            return np.load(io.BytesIO(archive.read(parts[0])), allow_pickle=False)
        case "objects":
            return np.array(parts[0], dtype=object).reshape(parts[1])
        case "index":
            levels, names = parts
            if len(levels) > 1:
                return pd.MultiIndex.from_arrays(levels, names=names)
            return pd.Index(levels[0], name=names[0])
        case "series":
            return pd.Series(parts[0], parts[1], name=parts[2])
        case "matrix":
            return pd.DataFrame(*parts)
        case "table":
            return pd.DataFrame(dict(enumerate(parts[0])), parts[1]).set_axis(parts[2], axis=1)
    return _CLASSES[kind](**parts[0])
