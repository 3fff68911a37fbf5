"""The catalogue: what it offers, its prices, and its use as a remedy."""

from json import loads

import pandapower as pp
import pytest

import pp_storage_opt as pso
from tests import cases
from tests.measures.small import built, is_radial, street, village

pytestmark = pytest.mark.slow


def offers(net, element, index=0):
    rows = net.grid_candidate.query("element == @element and element_index == @index")
    return [(loads(row.changes), row.capex_eur) for row in rows.itertuples()]


def test_it_offers_each_kind_at_the_example_prices():
    net = village()
    pso.create_grid_candidates(net, area="urban")
    assert ({"parallel": 2}, pytest.approx(0.15 * 182e3)) in offers(net, "line")
    prices = {(change.get("std_type"), change.get("controllable")): price for change, price in offers(net, "trafo")}
    assert prices["0.63 MVA 20/0.4 kV", None] == 10e3 and prices["0.4 MVA 20/0.4 kV", True] == 17.9e3
    assert [change["tap_pos"] for change, _ in offers(net, "trafo") if len(change) == 1 and "tap_pos" in change] == [
        -1,
        1,
        -2,
        2,
    ]
    moves = net.grid_candidate.query("item == 'open_point'").groupby("project").groups
    assert len(moves) == 4 and all(is_radial(built(net, rows)) for rows in moves.values())


def test_parallel_transformers_change_together():
    net, _ = cases.simbench_day("1-MV-semiurb--2-sw", 206)
    pso.create_grid_candidates(net, trafos=[0, 1])
    replaced = net.grid_candidate[net.grid_candidate.changes.str.contains("std_type|tap_pos")]
    assert len(replaced) and (replaced.groupby("project").element_index.nunique() == 2).all()
    assert set(net.grid_candidate.element) == {"trafo"}


def test_own_prices_replace_the_examples_and_an_earlier_call():
    net = village()
    own = pso.create_grid_candidate(net, "line", 0, {"parallel": 5}, 1.0)
    count = len(pso.create_grid_candidates(net))
    pso.create_grid_candidates(net, {"lv_cable": 20e3, "0.63 MVA 20/0.4 kV": 30e3})
    table = net.grid_candidate
    assert len(table) == count + 1 and own in table.index
    assert ({"parallel": 2}, pytest.approx(3e3)) in offers(net, "line")
    is_example = table.capex_eur == table.example_capex_eur
    assert not is_example[table["item"] == "lv_cable"].any() and is_example[table["item"] == "open_point"].all()
    assert {price for change, price in offers(net, "trafo") if change.get("std_type", "").startswith("0.63")} == {
        30e3,
        39.6e3,
    }


@pytest.mark.parametrize("text", [
    "item,capex_eur,lifetime_years\nlv_cable,20000,25\nmv_lv_trafo,12500,\n",
    "Prices 2030\n\nItem;Capex [kEUR];Lifetime (years);Comment\nLV cable;20;25;per km\nMV LV trafo;12,5;;quote\n",
])
@pytest.mark.filterwarnings("ignore:.*holds remarks")
def test_prices_come_from_a_file(text, tmp_path):
    (path := tmp_path / "prices.csv").write_text(text)
    net = village()
    pso.read_catalogue(net, path)
    rows = net.grid_candidate.drop_duplicates("item").set_index("item")
    assert rows.capex_eur[["lv_cable", "mv_lv_trafo"]].tolist() == pytest.approx([3e3, 12.5e3])
    assert rows.lifetime_years[["lv_cable", "mv_lv_trafo"]].tolist() == [25, 35]


@pytest.mark.parametrize(("rows", "cause"), [
    ("lv_cabel,1", "row 2, column item.*Did you mean 'lv_cable'"), ("lv_cable,-1", "row 2, column capex_eur"),
    ("lv_cable,1\nLV cable,2", "row 3.*row 2 too"), ("lv_cable,1\nmv_cable,", "row 3.*is empty"),
])
def test_a_wrong_price_is_named_by_its_row(rows, cause, tmp_path):
    (path := tmp_path / "prices.csv").write_text(f"item,capex_eur\n{rows}\n")
    net = village()
    with pytest.raises(pso.InputError, match=cause):
        pso.read_catalogue(net, path)
    assert "grid_candidate" not in net


def test_a_study_without_a_plan_names_the_cheapest_measure():
    net = village()
    net.bus["min_vm_pu"] = 0.8
    pp.create_load(net, 1, 0.2)
    with pytest.raises(pso.InfeasibleError, match=r"(?s)costs 10,000 EUR.*0\.(4|63) MVA") as error:
        pso.place(net)
    assert error.value.remedies.set_index("change").helps.filter(like="catalogue").tolist() == [True]
    assert "grid_candidate" not in net


def test_a_study_that_needs_a_new_feeder_names_it():
    net = street([0.03] * 4)
    pso.set_time_steps(net, 1)
    pso.create_profile(net, "line", "max_i_ka", [0.022], [0])
    with pytest.raises(pso.InfeasibleError, match="(?s)cheapest help.*(station|feeder)"):
        pso.place(net, objective="investment")
    assert len(net.bus) == 6
