"""pandapower's ``DERController``, as plain data."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from pandapower.control.controller import DERController as der

from .frames import as_indices
from .reactive_law import ReactiveLaw, Table
from .saved_laws import SavedModel, saved_model

SIGNS = {"sgen": 1, "load": -1, "storage": -1}
_STEPS = ("time_step", "is_converged", "control_step", "_determine_target_powers", "_step_p", "_step_q", "_saturate")
_BESIDE = 1e-9  # an area may jump at one of its points


class NotFollowed(Exception):
    """Why a study cannot do what a controller does."""


@dataclass(frozen=True)
class DerControl:
    """Some rows of one table whose reactive power follows one law."""

    element: str
    law: ReactiveLaw
    rows: tuple[int, ...]
    sn_mva: tuple[float, ...]
    is_fixed_factor: bool  # its reactive power is a set point like any other, which keeps its ratio when it is cut


def is_der_control(control: Any) -> bool:
    """Whether a controller acts as pandapower's ``DERController`` does. A subclass with steps of its own may not."""
    return _acts_as(control, der.DERController, *_STEPS)


def _acts_as(thing: Any, kind: type, *methods: str) -> bool:
    return isinstance(thing, kind) and all(getattr(type(thing), name) is getattr(kind, name) for name in methods)


def as_const_control(control: Any) -> SimpleNamespace | None:
    """The attributes of a ``ConstControl`` that would write the same active power. None if it has no data."""
    if control.data_source is None or control.p_profile is None:
        return None
    factor = control.profile_scale * control.pq_simultaneity_factor
    return SimpleNamespace(
        element=control.element, variable="p_mw", element_index=control.element_index, data_source=control.data_source,
        profile_name=list(control.p_profile), scale_factor=factor * (1 if control.ts_absolute else ratings(control)),
    )


def ratings(control: Any) -> np.ndarray:
    """The controller keeps the ``sn_mva`` that its elements had when it was created."""
    return np.asarray(control.sn_mva, dtype=float)


def read_laws(net: pandapowerNet, control: Any) -> list[ReactiveLaw]:
    """The law of each of its elements, without the part of its area that depends on the voltage."""
    if control.element not in SIGNS:
        raise NotFollowed(f"it controls a {control.element}")
    if not (np.isfinite(sn_mva := ratings(control)) & (sn_mva > 0)).all():
        raise NotFollowed("sn_mva was not above 0 when it was created")
    if saved := saved_model(net, control):
        laws = saved.laws
    elif isinstance(control.q_model, str) or isinstance(control.pqv_area, str):
        raise NotFollowed("pandapower's files keep only the names of its q_model and pqv_area; set them again")
    else:
        within_area = ReactiveLaw(SIGNS[control.element], area_by_p=_area_by_p(control.pqv_area))
        laws = _of_q_model(control.q_model, within_area, len(as_indices(control.element_index)))
    s_max = np.nan_to_num(np.asarray(control.saturate_sn_mva, dtype=float) / sn_mva, nan=np.inf, posinf=np.inf)
    return [replace(law, s_max=float(most)) for law, most in zip(laws, s_max, strict=True)]


def _of_q_model(model: Any, law: ReactiveLaw, count: int) -> list[ReactiveLaw]:
    def is_a(*kinds: type) -> bool:
        return any(_acts_as(model, kind, "step") for kind in kinds)

    if is_a(der.QModelConstQ, der.QModelCosphiSn):
        shares = np.broadcast_to(model.step(p_pu=np.ones(count)), count)
        return [replace(law, by_vm=_table([1.0], [share])) for share in shares]
    if is_a(der.QModelCosphiP, der.QModelCosphiPQ):
        return [replace(law, q_per_p=_table([1.0], model.step(p_pu=np.ones(1)))[1][0])] * count
    if is_a(der.QModelCosphiPCurve) and _acts_as(curve := model.cosphi_p_curve, der.CosphiPCurve, "step"):
        return [replace(law, cosphi_by_p=_table(curve.p_points_pu, curve.cosphi_pos))] * count
    if is_a(der.QModelQVCurve) and _acts_as(curve := model.qv_curve, der.QVCurve, "step"):
        law = replace(law, by_vm=_table(curve.vm_points_pu, curve.q_points_pu))
        if (np.diff(law.curve[:, 1]) > 0).any():
            raise NotFollowed("its curve feeds in more as the voltage rises, so that the voltage may run away")
        return [law] * count
    if isinstance(model, SavedModel):
        return model.laws
    raise NotFollowed("it has no q_model" if model is None else f"its q_model is a {type(model).__name__}")


def _table(points: Any, *values: Any) -> Table:
    rows = [np.asarray(row, dtype=float).ravel() for row in (points, *values)]
    if len(set(map(len, rows))) > 1 or not len(rows[0]) or not np.isfinite(rows).all() or (np.diff(rows[0]) <= 0).any():
        raise NotFollowed("its q_model needs a finite value at each of its points, and those in rising order")
    return tuple(tuple(row.tolist()) for row in rows)


def _area_by_p(area: Any) -> Table:
    """pandapower's areas are straight between their points, so those tell all."""
    part = area.pq_area if _acts_as(area, der.BasePQVArea, "q_flexibility") else area
    if part is None or area is voltage_area(area):
        return ()
    kinds = der.PQAreaSTATCOM, der.PQAreaPOLYGON, der.PQArea4120
    if not any(_acts_as(part, kind, "q_flexibility") for kind in kinds):
        raise NotFollowed(f"its pqv_area is a {type(area).__name__}")
    points = np.unique(np.add.outer([0.0, *getattr(part, "p_points_pu", ())], [-_BESIDE, 0, _BESIDE]).clip(0))
    try:
        return _table(points, *np.sort(part.q_flexibility(points), axis=1).T)
    except (ValueError, NotImplementedError) as error:
        raise NotFollowed("its pqv_area has no single range at some power") from error


def voltage_area(area: Any) -> Any:
    """The part of an area that depends on the voltage, or None."""
    if isinstance(area, der.BasePQVArea):
        return area.qv_area
    return area if isinstance(area, der.QVAreaPOLYGON | der.QVArea4120) else None
