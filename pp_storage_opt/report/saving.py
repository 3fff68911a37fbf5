"""Writing the plan file: a zip of one JSON document and plain arrays. ``archive`` reads it."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..results.plan import PlanData
from .atomic import replacing

FORMAT_VERSION = 3


def save_plan(plan: PlanData, path: str | Path) -> None:
    """Write a plan. The function given as ``extra`` is left out."""
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        content = _encode(replace(plan, options=replace(plan.options, extra=None)), archive)
        archive.writestr("plan.json", json.dumps({"format_version": FORMAT_VERSION, "plan": content}))


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    """Scalars stand for themselves; all else is ``[kind, *parts]``."""

    def tagged(kind: str, *parts: Any) -> list[Any]:
        return [kind, *(_encode(part, archive) for part in parts)]

    if isinstance(value, pp.pandapowerNet):  # without the whole year that SimBench keeps beside the study's profiles
        return pp.to_json(pp.pandapowerNet({key: own for key, own in value.items() if key != "profiles"}))
    if is_dataclass(value):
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
