"""An offer for a request in a generated study, and what must hold for any."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest

import pp_storage_opt as pso
from pp_storage_opt.tables.dc_names import is_dc_grid, own_table
from tests.generated.studies import draw

_REACTIVE = {}, {"q_per_p": -0.2}, {"q_curve": [(0.97, 0.2), (1.03, -0.2)]}
_KEPT = ("years", "load_growth", "sgen_growth", "discount_rate", "staged", "max_rise_percent", "max_sites")


def check_offer(seed, folder):
    """Returns the row of the mix."""
    drawn, dice = draw(seed), np.random.default_rng(seed)
    net, steps, before = drawn.net, max(len(drawn.net.get("time_step", ())), 1), deepcopy(drawn.net)
    element, bus = dice.choice(["sgen", "load", "storage"]), int(dice.choice(net[own_table(net, "bus")].index[-4:]))
    reactive = _REACTIVE[dice.integers(1 if is_dc_grid(net) else len(_REACTIVE))]
    terms = {"profile": dice.uniform(0, 1, steps) ** 2, **reactive, "max_worsening_percent": dice.choice([0.0, 2.0])}
    options = {name: value for name, value in drawn.options.items() if name in _KEPT}
    horizon = {name: options[name] for name in options.keys() - {"discount_rate", "staged", "max_sites"}}
    firm_mw = pso.hosting_capacity(net, str(element), bus, **terms, **horizon).table.p_mw[bus]
    p_mw, cap = float(np.clip(1.15 * firm_mw, 0.1 * drawn.mw, 100 * drawn.mw)), [None, 1.0][dice.integers(2)]
    offer = pso.assess_connection(
        net, str(element), bus, p_mw, **terms, **options, max_curtailment_percent=cap,
        curtailment_cost_eur_per_mwh=[None, 50.0][dice.integers(2)],
    )
    assert all(table.equals(before[name]) for name, table in net.items() if isinstance(table, pd.DataFrame))
    assert offer.firm_mw == pytest.approx(firm_mw) and (offer.cut_mwh > 0) == (p_mw > firm_mw)
    table = offer.table
    assert "error" not in set(table.status), table.message.tolist()
    assert not (table.cost_eur_per_year["mix"] > table.cost_eur_per_year[["works", "storage"]]).any()
    assert not table.cut_percent["mix"] > (cap or 0) + 0.01 or table.status["mix"] != "possible"
    for planned in {id(each): each for each in offer.nets.values()}.values():
        assert pso.validate(planned).ok
    offer.to_html(folder / "offer.html"), offer.to_excel(folder / "offer.xlsx"), str(offer)
    return table.loc["mix"]
