from pathlib import Path

import pytest

import pp_storage_opt as pso
from pp_storage_opt.tables.provenance import set_currency

pandapipes = pytest.importorskip("pandapipes")


@pytest.mark.slow
def test_the_gas_side_is_in_the_studys_currency():
    multinet = pandapipes.from_json(str(Path(__file__).parents[1] / "compatibility" / "format_1" / "multinet.json"))
    set_currency(multinet.nets["power"], "CHF")
    plan = pso.place(multinet)
    for text in (str(plan), str(plan.components["gas"])):
        assert "CHF" in text and "EUR" not in text
