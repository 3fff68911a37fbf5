"""The workbook serves people, and keeps what programs read from that of the first release."""

import json
from datetime import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.report.studies import LOAD_KW, PRICES

FORMAT_1 = Path(__file__).parents[1] / "compatibility" / "format_1"
# The cells that release 6f6f685 writes for those plans; of the options, which may grow, only the headings.
FIRST_RELEASE = json.loads((Path(__file__).parent / "first_workbooks.json").read_text())


@pytest.fixture(scope="module")
def path(overloaded, tmp_path_factory):
    path = tmp_path_factory.mktemp("workbook") / "plan.xlsx"
    overloaded.to_excel(path)
    return path


def columns(sheet):
    return {heading.value: cells for heading, *cells in sheet.columns}


@pytest.mark.parametrize("file", FIRST_RELEASE)
def test_programs_find_the_sheets_headings_and_values_of_the_first_release(file, tmp_path):
    pso.load_plan(FORMAT_1 / file).to_excel(tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames[: len(FIRST_RELEASE[file])] == list(FIRST_RELEASE[file])
    for title, expected in FIRST_RELEASE[file].items():
        found = {heading: [cell.value for cell in cells] for heading, cells in columns(book[title]).items()}
        assert list(found)[: len(expected)] == list(expected)
        for heading, values in expected.items():
            close = [pytest.approx(value, rel=1e-9, abs=1e-9) if type(value) is float else value for value in values]
            assert found[heading][: len(values)] == close, (title, heading)


def test_it_opens_at_the_decision(overloaded, path):
    sheet = openpyxl.load_workbook(path).active
    rows = {item.value: (value, words.value) for item, value, words in sheet}
    assert sheet.title == "Decision" and list(rows)[1:4] == ["Problem", "Measure", "Money"]
    investment, basis = rows["Investment [GBP]"]
    assert (investment.value, investment.number_format) == (pytest.approx(overloaded.capex_eur), "#,##0")
    assert basis == "at example costs"


def test_operation_has_real_dates_units_and_formats(overloaded, path):
    found = columns(openpyxl.load_workbook(path)["Operation"])
    assert [cell.value for cell in found.pop("Start [UTC+01:00]")] == [datetime(2030, 1, 15, 4 * n) for n in range(6)]
    for heading, cells in found.items():
        assert heading.startswith("Limits hold") or (heading.endswith("]") and cells[0].number_format != "General")
    table = pd.read_excel(path, "Operation")
    assert table["Load [kW]"].tolist() == pytest.approx(LOAD_KW)
    assert table["Price, import and export [GBP/MWh]"].tolist() == PRICES
    charging = overloaded.schedule["storage", "p_mw"][overloaded.sites.storage.item()] * 1e3
    assert table["Village (bus 1): charging [kW]"].tolist() == pytest.approx(charging.tolist())
    assert table["Limits hold without storage"].tolist() == [load < 100 for load in LOAD_KW]


def test_sites_files_and_costs_are_in_the_studys_terms(overloaded, path):
    sheets = pd.read_excel(path, None)
    built = sheets["To build"].iloc[0]
    assert (built["Bus"], built["Energy [kWh]"]) == (
        "Village (bus 1)",
        pytest.approx(1e3 * overloaded.sites.e_mwh.item()),
    )
    assert sheets["Input files"]["File"].tolist() == ["meters.csv"]
    assert sheets["Costs"].columns[0] == "Cost [GBP/year]"
