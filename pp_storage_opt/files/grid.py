"""Grids from files, SimBench and ``pandapower.networks``, without running code that a file names."""

import inspect
import io
import json
import re
import sys
import zlib
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandapower as pp
import pandapower.control
import pandapower.networks
from pandapower import pandapowerNet
from pandapower.converter.matpower import from_mpc

from ..errors import InputError, import_extra
from ..tables.frames import nearest
from .source import check_size, decode, read_bytes, read_workbook

_COMPRESSED = 15  # the type of a MAT file's compressed variable
# pandapower's loader imports and calls whatever a file names, so only plain data and its own controllers pass.
_CLASSES = {
    "builtins": "tuple set frozenset complex",
    "numpy": "array bool bool_ float32 float64 int8 int16 int32 int64 uint8 uint16 uint32 uint64",
    "pandas": "DataFrame Series Index RangeIndex",
    "pandas.core.frame": "DataFrame",
    "pandas.core.series": "Series",
    "pandas.core.indexes.base": "Index",
    "pandas.core.indexes.range": "RangeIndex",
    "pandapower.auxiliary": "pandapowerNet",
    "pandapower.timeseries.output_writer": "OutputWriter",
    "pp_storage_opt.results.controllers": "PlanControl",
    "pandapower.timeseries.data_sources.frame_data": "DFData",
}


def read_grid(source: str | Path, folder: str | Path = ".") -> pandapowerNet:
    """A net from a .json, .xlsx, .m or .mat file in ``folder``, ``simbench:CODE``, or a name such as ``case33bw``."""
    name = str(source)
    if name.startswith("simbench:"):
        simbench, code = import_extra("simbench", "simbench"), name.removeprefix("simbench:")
        if code not in (codes := simbench.collect_all_simbench_codes()):
            raise InputError(f"there is no SimBench grid '{code}'.{nearest(code, codes)}")
        return simbench.get_simbench_net(code)
    if name.isidentifier():
        return _built_in(name)
    path = Path(folder, name)
    suffix = path.suffix.lower()
    if suffix not in (".json", ".xlsx", ".m", ".mat"):
        raise InputError("expected a .json, .xlsx, .m or .mat grid; pickles can run code and are not read", str(path))
    try:
        net = _load(path, suffix, read_bytes(path))
    except InputError:
        raise
    except Exception as error:  # pandapower's loaders raise every kind of error on a damaged file
        raise InputError(f"cannot be read as a grid: {error}", str(path)) from error
    if not isinstance(net, pandapowerNet) or (net.bus.empty and net.bus_dc.empty):
        raise InputError("holds no pandapower net with buses", str(path))
    return net


def _load(path: Path, suffix: str, data: bytes) -> Any:
    file = str(path)
    if suffix == ".json":
        text = decode(data, file)
        _check_objects(json.loads(text), file)
        return pp.from_json(io.StringIO(text))
    if suffix == ".xlsx":
        _check_objects([list(rows.values()) for rows in read_workbook(data, file).values()], file)
        return pp.from_excel(file)
    if suffix == ".m":
        import_extra("matpowercaseframes", "matpower")
        # Only the matrices are parsed. Many feeders list kW and ohms there, and convert them in code below.
        if code := re.search(r"^[^%\n]*\bmpc\.\w+\s*\(.*\)\s*=[^=].*", data.decode("latin-1"), re.MULTILINE):
            cause = f"changes its data in code, which is not run: {code[0].strip()} Save it as .mat with savecase"
            raise InputError(cause, file)
    else:
        check_size(_unpacked_mat(data), file, "unpacked, the file")
    with np.errstate(divide="ignore", invalid="ignore"):
        net = from_mpc(file)
    if not (net.bus.vn_kv > 0).all():
        raise InputError("a bus has a baseKV of 0; give every bus its nominal voltage", file)
    return net


def _unpacked_mat(data: bytes) -> int:
    """The size of a MAT file's variables. Each starts with its type and its size, also where it is compressed."""
    order: Literal["little", "big"] = "big" if data[126:128] == b"MI" else "little"
    at, total = 128, 0
    while data[126:128] in (b"IM", b"MI") and at < len(data):
        tag, size = data[at:at + 8], int.from_bytes(data[at + 4:at + 8], order)
        if int.from_bytes(tag[:4], order) == _COMPRESSED:
            tag = zlib.decompressobj().decompress(data[at + 8:at + 8 + size], 8)
        at, total = at + 8 + size, total + int.from_bytes(tag[4:], order)
    return total


def _is_control_class(module: str, name: str) -> bool:
    """Whether ``pandapower.control`` itself defines the class. Nothing is imported to find out."""
    found = getattr(sys.modules.get(module), name, None)
    return module.startswith("pandapower.control.") and inspect.isclass(found) and found.__module__ == module


def _check_objects(value: Any, file: str) -> None:
    if isinstance(value, str) and value.lstrip().startswith(("{", "[", '"')):
        # Tables and controllers are JSON within JSON.
        try:
            nested = json.loads(value)
        except ValueError:
            return
        _check_objects(nested, file)
    elif isinstance(value, list):
        for item in value:
            _check_objects(item, file)
    elif isinstance(value, dict):
        if "_module" in value:
            module, name, content = str(value["_module"]), value.get("_class"), value.get("_object")
            if name not in _CLASSES.get(module, "").split() and not _is_control_class(module, str(name)):
                raise InputError(f"holds a {module}.{name}, which could run code; save the net without it", file)
            if name in ("DataFrame", "Series") and isinstance(content, str):
                # pandas would also take another file's path, or looser JSON than was checked.
                if "lines" in value or "engine" in value:
                    raise InputError("holds a table in a form that pandapower does not write", file)
                value = {**value, "_object": json.loads(content)}
        _check_objects(list(value.values()), file)


def _built_in(name: str) -> pandapowerNet:
    makers = {
        key: maker for key, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks") and not key.startswith("_")
        and all(p.default is not p.empty or p.kind is p.VAR_KEYWORD
                for p in inspect.signature(maker).parameters.values())
    }
    if name not in makers or not isinstance(net := makers[name](), pandapowerNet):
        raise InputError(f"pandapower.networks has no grid '{name}'.{nearest(name, makers)}")
    return net
