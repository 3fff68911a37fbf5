"""``hosting_capacity`` and ``operating_envelope``: how much can connect at a bus, and when?"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..connection.capacity import capacity_of, envelope_of
from ..connection.situation import Situation
from ..connection.terms import Terms, checked_element, checked_number, checked_profile
from ..parallel import one_blas_thread
from ..report.capacity import HostingCapacity
from ..results.dc_terms import errors_in_own_terms

Curve = Sequence[Sequence[float]]


def hosting_capacity(
    net: pandapowerNet, element: str = "sgen", buses: Any = None, *, profile: Any = None,
    max_curtailment_percent: float = 0.0, q_per_p: float = 0.0, q_curve: Curve | None = None,
    max_rise_percent: float | None = None, max_worsening_percent: float = 0.0, years: int | None = None,
    load_growth: float | Sequence[float] = 0.0, sgen_growth: float | Sequence[float] = 0.0,
) -> HostingCapacity:
    """Find the largest rating of one new element at each bus alone. The net does not change.

    All limits hold at every step and in every listed outage, for that rating and every smaller one. Other elements
    keep their set points, and a stored plan its schedule. Taps and controllers act.

    Args:
        net: a pandapower net with its time steps and profiles.
        element: ``"sgen"``, ``"load"``, or ``"storage"`` for both ways.
        buses: one or several; by default all.
        profile: its output as a share of the rating, for each time step; by default 1 throughout.
        max_curtailment_percent: for a flexible connection, the share of its weighted energy that may be cut.
        q_per_p: its reactive power as a share of its active power, in the element's own sign.
        q_curve: Q(U), as pairs of a voltage in pu and the reactive power fed in as a share of the rating.
        max_rise_percent: the share of the nominal voltage by which all feed-in together may raise any voltage.
        max_worsening_percent: by how many points of loading a limit that is broken already may get worse. A point
            of a voltage is 0.001 pu.
        years, load_growth, sgen_growth: a horizon, as for ``place``. A stored plan brings its own.

    Returns:
        A row per bus, with the limit that stops a larger rating. Print it for a summary.

    Raises:
        InputError: a table or an argument is wrong, or a bus is not in the net.
        SolverError: ``runpp`` did not confirm a result.
    """
    element, terms = checked_element(element), Terms.checked(q_per_p, q_curve, max_rise_percent, max_worsening_percent)
    cap = checked_number("max_curtailment_percent", max_curtailment_percent or 0.0, below=100)
    with errors_in_own_terms(net), one_blas_thread():
        situation = Situation(net, terms, {"years": years, "load_growth": load_growth, "sgen_growth": sgen_growth})
        shares = checked_profile(profile, situation.time.source.max() + 1)
        return HostingCapacity(**vars(capacity_of(situation, element, situation.positions_of(buses), shares, cap)))


def operating_envelope(
    net: pandapowerNet, bus: int, *, q_per_p: float = 0.0, q_curve: Curve | None = None,
    rating_mw: float | None = None, max_rise_percent: float | None = None, max_worsening_percent: float = 0.0,
    years: int | None = None, load_growth: float | Sequence[float] = 0.0, sgen_growth: float | Sequence[float] = 0.0,
) -> pd.DataFrame:
    """Find the most that one new element at a bus may draw and feed in at each step. The net does not change.

    Args:
        net: a pandapower net with its time steps and profiles.
        bus: the index of the bus.
        q_per_p, q_curve: its reactive power, as for ``hosting_capacity``.
        rating_mw: the rating of which ``q_curve`` gives a share; by default the power itself.
        max_rise_percent, max_worsening_percent, years, load_growth, sgen_growth: as for ``hosting_capacity``.

    Returns:
        By step, ``max_draw_mw`` and ``max_feed_mw``, both from 0. The notes are in ``attrs["notes"]``.

    Raises:
        InputError: a table or an argument is wrong, or the bus is not in the net.
        SolverError: ``runpp`` did not confirm a result.
    """
    terms = Terms.checked(q_per_p, q_curve, max_rise_percent, max_worsening_percent)
    rating = np.nan if rating_mw is None else checked_number("rating_mw", rating_mw)
    with errors_in_own_terms(net), one_blas_thread():
        situation = Situation(net, terms, {"years": years, "load_growth": load_growth, "sgen_growth": sgen_growth})
        return envelope_of(situation, int(situation.positions_of([bus])[0]), rating)
