"""Reading the plan file that ``saving`` writes. It runs no code."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..options import Options
from ..results.plan import SideBySide
from ..results.record import Record
from ..results.validation import Validation
from .components import registered_views
from .earlier_plans import in_present_format
from .plan import Plan
from .saving import FORMAT_VERSION

MAX_UNPACKED_MB = 4000
_CLASSES = (Plan, SideBySide, Record, Validation, Options)


def load_plan(path: str | Path) -> Plan:
    """Read a saved plan. No code in the file is run.

    Args:
        path: a file that ``Plan.save`` wrote.

    Returns:
        The plan, with all its tables, charts and reports.

    Raises:
        InputError: the file cannot be read, is damaged or too large, or comes from a later release.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
                raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_MB} MB", str(path))
            document = json.loads(archive.read("plan.json"))
            if (version := document["format_version"]) > FORMAT_VERSION:
                raise InputError(f"has format version {version}, which needs a later pp_storage_opt", str(path))
            plan = _decode(document["plan"], archive)
            if isinstance(plan, Plan) and version < FORMAT_VERSION:
                plan = in_present_format(plan)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from error
    except Exception as error:  # zipfile, zlib, numpy and pandas each have their own errors for damaged data
        raise InputError(f"is not a file from plan.save, or is damaged: {error}", str(path)) from error
    if not isinstance(plan, Plan):
        raise InputError("holds no plan", str(path))
    return plan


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
            return np.fromiter(parts[0], dtype=object, count=len(parts[0])).reshape(parts[1])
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
    return _saved_classes()[kind](**parts[0])


def _saved_classes() -> dict[str, type]:
    """The classes that a plan file may name, by name."""
    of_components = [kind for view in registered_views() for kind in view.saved_classes]
    return {kind.__name__: kind for kind in (*_CLASSES, *of_components)}
