import openpyxl
import pytest
from matplotlib.figure import Figure

import pp_storage_opt as pso
from pp_storage_opt.tables.provenance import set_currency


@pytest.mark.slow
def test_candidate_column_in_parallel(net):
    result = pso.sweep(net, "capex_eur_per_mwh", [365e3, 900e3], workers=2, formulation="dc")
    assert list(result.table.e_mwh) == pytest.approx([2, 0], abs=1e-4)
    ax = result.plot(ax=Figure().subplots())
    assert list(ax.lines[0].get_xdata()) == [365e3, 900e3] and ax.get_xlabel().endswith("[EUR/MWh]")
    assert net.storage.empty and (net.storage_candidate.capex_eur_per_mwh == 365e3).all()


@pytest.mark.slow
def test_option(net):
    table = pso.sweep(net, "budget_eur", [182_500], formulation="dc").table
    assert table.e_mwh.item() == pytest.approx(0.5, abs=1e-4)


@pytest.mark.slow
def test_values_stay_text(net, tmp_path):
    result = pso.sweep(net, "type", ["=1+1<script>"], formulation="dc")
    result.to_excel(tmp_path / "sweep.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "sweep.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1<script>", "s")
    assert "<script>" not in result._repr_html_()


@pytest.mark.slow
def test_infeasible_value_is_a_row(net):
    result = pso.sweep(net, "load_factor", [10], formulation="dc")
    assert result.table.status.item() == "infeasible" and result.plans == [None]


def test_misspelt_parameter(net):
    with pytest.raises(pso.InputError, match="Did you mean 'budget_eur'"):
        pso.sweep(net, "budget", [1])


@pytest.mark.slow
def test_compare(net):
    saving = pso.compare(net, workers=1, formulation="dc").table.saving_eur_per_year / 365
    shifted = 0.6 * 200 + 0.18 * 80 - 0.3 * 20 - 0.48 * 60
    assert saving.to_dict() == pytest.approx(
        {"none": 0, "storage": 160, "demand response": shifted, "both": 160 + shifted}, abs=0.1
    )


@pytest.mark.slow
def test_break_even(net):
    # A spread of 180 EUR a day, for ten years.
    assert pso.break_even_cost(net, formulation="dc").capex_eur_per_mwh == pytest.approx(180 * 3650, rel=1e-3)


@pytest.mark.slow
def test_another_currency_is_named(net):
    set_currency(net, "CHF")
    result = pso.sweep(net, "capex_eur_per_mwh", [365e3], formulation="dc")
    ax = result.plot("saving_eur_per_year", Figure().subplots())
    assert "CHF" in ax.get_xlabel() and "CHF" in ax.get_ylabel() and "CHF" in repr(result)
