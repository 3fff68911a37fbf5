"""MATPOWER cases as pandapower nets that have the same power flow.

pandapower's converter does the work. The case is first restated where that would change its meaning.
"""

import io
import re
import zlib
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import ANGMAX, ANGMIN, BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I
from pandapower.pypower.idx_cost import COST, MODEL, PW_LINEAR
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS
from scipy.io import loadmat

from ..errors import InputError, import_extra
from ..tables.provenance import record_input
from .notes import collected_notes, note
from .source import check_size

Case = dict[str, Any]
_MATRICES = ("bus", "gen", "branch", "gencost", "dcline")
_NAMES = ("bus_name", "gen_name", "branch_name")
_COMPRESSED = 15  # the type of a MAT file's compressed variable
_UNRATED_MVA = 99999.0  # the converter's own stand-in for a RATE_A of 0


def read_matpower(path: Path, data: bytes) -> pandapowerNet:
    """The net of a .m or .mat file. A bus's index is its number less 1."""
    case = _read_case(path, data)
    if not (case["bus"][:, BASE_KV] > 0).all():
        raise InputError("a bus has a baseKV of 0; give every bus its nominal voltage", str(path))
    with collected_notes() as notes:
        _note_omissions(case, str(path))
    _put_running_gens_first(case)
    branch = case["branch"]
    branch[branch[:, TAP] == 0, TAP] = 1
    kv_of = dict(case["bus"][:, [BUS_I, BASE_KV]])
    from_kv, to_kv = (np.array([kv_of[bus] for bus in branch[:, end]]) for end in (F_BUS, T_BUS))
    is_trafo = (branch[:, TAP] != 1) | (branch[:, SHIFT] != 0)
    _turn_round(branch, is_trafo & (from_kv < to_kv))
    branch[(branch[:, RATE_A] == 0) & (from_kv != to_kv), RATE_A] = _UNRATED_MVA
    charged = branch[is_trafo & (branch[:, BR_B] != 0)]
    branch[is_trafo, BR_B] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        net = from_ppc(case)
    for element, rows in net._from_ppc_lookups["branch"].groupby("element_type"):  # it reads only some statuses
        net[element].loc[rows.element.astype(int), "in_service"] = branch[rows.index, BR_STATUS] != 0
    _add_charging(net, charged)
    if notes:  # so that every plan repeats them
        record_input(net, path, "grid", notes, [{"target": "MATPOWER case"}])
    return net


def _read_case(path: Path, data: bytes) -> Case:
    file = str(path)
    if path.suffix.lower() == ".m":
        # Only the matrices are parsed. Many feeders list kW and ohms there, and convert them in code below.
        frames = import_extra("matpowercaseframes", "matpower").CaseFrames
        if code := re.search(r"^[^%\n]*\bmpc\.\w+\s*\(.*\)\s*=[^=].*", data.decode("latin-1"), re.MULTILINE):
            cause = f"changes its data in code, which is not run: {code[0].strip()} Save it as .mat with savecase"
            raise InputError(cause, file)
        if path.suffix != ".m":
            raise InputError("MATPOWER's cases end in .m, in lower case; rename it", file)
        mpc = frames(file)
    else:
        check_size(_unpacked_size(data), file, "unpacked, the file")
        mpc = loadmat(io.BytesIO(data), squeeze_me=True, struct_as_record=False).get("mpc")
    if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if not hasattr(mpc, name)]:
        raise InputError(f"expected a MATPOWER case, but there is no mpc.{missing[0]}", file)
    case: Case = {"baseMVA": float(mpc.baseMVA)}
    for names, kind, ndmin in ((_MATRICES, float, 2), (_NAMES, object, 1)):
        given = [name for name in names if np.size(getattr(mpc, name, ()))]
        case |= {name: np.array(getattr(mpc, name), dtype=kind, ndmin=ndmin) for name in given}
    case.setdefault("branch", np.zeros((0, ANGMAX + 1)))
    for table, columns in (("bus", [BUS_I]), ("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])):
        case[table][:, columns] -= 1
        if len(unknown := np.setdiff1d(case[table][:, columns], case["bus"][:, BUS_I])):
            raise InputError(f"mpc.{table} names bus {unknown[0] + 1:g}, which is not in mpc.bus", file)
    return case


def _unpacked_size(data: bytes) -> int:
    """The size of a MAT file's variables. Each starts with its type and its size, also where it is compressed."""
    order: Literal["little", "big"] = "big" if data[126:128] == b"MI" else "little"
    at, total = 128, 0
    while data[126:128] in (b"IM", b"MI") and at < len(data):
        tag, size = data[at:at + 8], int.from_bytes(data[at + 4:at + 8], order)
        if int.from_bytes(tag[:4], order) == _COMPRESSED:
            tag = zlib.decompressobj().decompress(data[at + 8:at + 8 + size], 8)
        at, total = at + 8 + size, total + int.from_bytes(tag[4:], order)
    return total


def _note_omissions(case: Case, file: str) -> None:
    angles = abs(case["branch"][:, ANGMIN:ANGMAX + 1])
    costs = case.get("gencost", np.zeros((0, COST)))
    offsets = [
        not np.isclose(y0 * (x1 - x0), x0 * (y1 - y0))
        for x0, y0, x1, y1 in costs[costs[:, MODEL] == PW_LINEAR, COST:COST + 4]
    ]
    for present, text in (
        ("dcline" in case, "mpc.dcline is not read; create_dcline can add its lines"),
        (((angles > 0) & (angles < 360)).any(), "the limits on angle differences, ANGMIN and ANGMAX, are not enforced"),
        (any(offsets), "piecewise linear costs keep their slopes, but lose their constant part"),
    ):
        if present:
            note(file, text)


def _put_running_gens_first(case: Case) -> None:
    """Put a running gen first at each bus, as the converter lets the first hold the voltage even if it is off."""
    gen = case["gen"]
    order = np.arange(len(gen))
    for bus in np.unique(gen[gen[:, GEN_STATUS] <= 0, GEN_BUS]):
        rows = np.flatnonzero(gen[:, GEN_BUS] == bus)
        running = rows[np.argmax(gen[rows, GEN_STATUS] > 0)]
        order[[rows[0], running]] = running, rows[0]
    for name in ("gen", "gen_name", "gencost"):
        if name in case:  # gencost may go on with the same gens' reactive costs
            for start in range(0, len(case[name]) - len(gen) + 1, len(gen)):
                case[name][start:start + len(gen)] = case[name][start + order]


def _turn_round(branch: np.ndarray, rows: np.ndarray) -> None:
    """The same transformers, seen from their other end.

    MATPOWER's ratio is at the "from" end, and the converter puts it at the higher voltage without changing it.
    """
    ratio = branch[rows, TAP]
    branch[np.ix_(rows, [F_BUS, T_BUS])] = branch[np.ix_(rows, [T_BUS, F_BUS])]
    branch[np.ix_(rows, [BR_R, BR_X])] *= ratio[:, None] ** 2
    branch[rows, BR_B] /= ratio**2
    branch[rows, TAP], branch[rows, SHIFT] = 1 / ratio, -branch[rows, SHIFT]


def _add_charging(net: pandapowerNet, branch: np.ndarray) -> None:
    """A transformer's susceptance as a shunt at each end. The converter would make it inductive, whatever its sign."""
    if len(branch):
        half = branch[:, BR_B] / 2 * net.sn_mva
        buses = np.r_[branch[:, F_BUS], branch[:, T_BUS]].astype(int)
        pp.create_shunts(  # its own default for vn_kv fails on a bus that occurs twice
            net, buses, -np.r_[half / branch[:, TAP] ** 2, half], vn_kv=net.bus.vn_kv[buses].to_numpy(),
            name="transformer charging", in_service=np.tile(branch[:, BR_STATUS] != 0, 2),
        )
