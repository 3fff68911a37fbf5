"""The summary, the page, the workbook and the GeoJSON of a hosting capacity."""

import base64
import json
import re
import shutil
import subprocess
from copy import deepcopy
from dataclasses import replace

import geojson
import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_storage_opt as pso
from tests.report.browser import CHROMIUM, browser

MARKUP = '"></div><script>alert(1)</script>'
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")


def street():
    """An MV bus, a station on its spot, three houses and a barn without a line."""
    net = pp.create_empty_network("<b>Street</b>")
    pp.create_bus(net, 20, name="Supply", geodata=(7.8, 48.4))
    places = [(7.8, 48.4), (7.802, 48.4), (7.804, 48.4), (7.804, 48.401), (7.8, 48.401)]
    pp.create_buses(net, 5, 0.4, name=["Station", "=1+1", MARKUP, "Mühle", "Barn"], geodata=places)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 2, 3], [2, 3, 4], 0.15, "NAYY 4x150 SE", name=["Main street", None, None])
    pp.create_loads(net, [2, 3, 4], 0.01)
    pso.set_time_steps(net, pd.date_range("2030-06-21", periods=2, freq="12h"))
    pso.create_profile(net, "load", "scaling", [1, 0.2])
    return net


@pytest.fixture(scope="module")
def room():
    return pso.hosting_capacity(street())


def with_points(room, points):
    net = deepcopy(room.net)
    net.bus["geo"] = [point and json.dumps({"type": "Point", "coordinates": point}) for point in points]
    return replace(room, net=net)


def kw(room, bus):
    return int(room.table.p_mw[bus] * 1e3)


def page_of(room, folder):
    room.to_html(folder / "capacity.html")
    return (folder / "capacity.html").read_text(encoding="utf-8")


def dots_of(page):
    found = re.findall(r'class="bus (\w+)"[^>]* data-bus="(\d+)"[^>]*left:([\d.]+)%;top:([\d.]+)%', page)
    return {int(bus): (css, float(left), float(top)) for css, bus, left, top in found}


def features_of(room, folder):
    room.to_geojson(folder / "capacity.geojson")
    text = (folder / "capacity.geojson").read_text(encoding="utf-8")
    assert geojson.loads(text).is_valid
    return json.loads(text, parse_constant=pytest.fail)["features"]


def test_the_summary_has_the_range_the_extremes_and_the_limits_in_words(room):
    text, median = str(room), int(room.table.p_mw[[1, 2, 3, 4]].median() * 1e3)
    assert f"At 0.4 kV  {kw(room, 4)} kW to {kw(room, 1)} kW, median {median} kW, at 4 buses" in text
    assert re.search(rf"Most +Station \(bus 1\) with {kw(room, 1)} kW and .*\nLeast +Mühle \(bus 4\)", text)
    assert re.search(r"Unlimited +Supply \(bus 0\)\nNo supply +Barn \(bus 5\)", text)
    assert "loading of line 0 (Main street)" in text and "loading of transformer 0" in text
    assert room.notes and all(note in text for note in room.notes)


@pytest.mark.parametrize(("p_mw", "shown"), [(0.19999, "199"), (0.29, "290"), (12.3999, "12,300"), (0, "0")])
def test_no_rating_is_rounded_up(room, p_mw, shown):
    assert f"(bus 2) with {shown} kW" in str(replace(room, table=room.table.loc[[2]].assign(p_mw=p_mw)))


def test_each_voltage_level_has_its_own_unit(room, tmp_path):
    table = room.table.loc[[1, 2]].set_axis([0, 2]).assign(p_mw=[12.34, 0.2])
    text, page = str(both := replace(room, table=table)), page_of(both, tmp_path)
    assert "(bus 0) with 12.3 MW" in text and "(bus 2) with 200 kW" in text and "12.3 MW at Supply" in page


@pytest.mark.parametrize("bus", [0, 5])
def test_a_bus_without_a_figure_is_shown_alone(room, bus, tmp_path):
    alone = replace(room, table=room.table.loc[[bus]])
    assert "What stops" not in str(alone) and "nan" not in str(alone)
    assert list(dots_of(page_of(alone, tmp_path))) == [bus] == [each["id"] for each in features_of(alone, tmp_path)]


def test_an_outage_a_year_and_the_terms_are_named():
    net = street()
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pso.create_outage(net, "trafo", 1, 2)
    room = pso.hosting_capacity(net, "load", 1, profile=[1, 0.5], q_per_p=0.2, years=3, load_growth=0.1)
    for part in ("and 1 outage", "loading of transformer 0 after the loss of transformer 1", "draws 0.2 Mvar per MW"):
        assert part in str(room)
    assert "a mean of 75 % and a peak of 100 %" in str(room)


def test_a_dc_grid_has_its_names(tmp_path):
    net = pp.create_empty_network()
    for name in ("Rectifier", "Depot"):
        pp.create_bus_dc(net, 0.75, name=name)
    pp.create_source_dc(net, 0)
    pp.create_line_dc_from_parameters(net, 0, 1, 0.1, 0.1, 0.2, name="Feeder")
    pp.create_load_dc(net, 1, 0.01)
    room = pso.hosting_capacity(net, "load")
    assert "loading of line 0 (Feeder)" in str(room)
    assert "Depot (bus 1) with 139 kW" in str(room)  # 750 V × 200 A, less the load and the losses
    assert 'id="line-0"' in (page := page_of(room, tmp_path)) and 'data-limit="line-0"' in page


def test_the_workbook_has_every_value_and_names_stay_text(room, tmp_path):
    room.to_excel(path := tmp_path / "capacity.xlsx")
    sheet = pd.read_excel(path, "Capacity", index_col="bus")
    assert sheet.p_mw.mask(sheet.unlimited, np.inf).tolist() == pytest.approx(room.table.p_mw.tolist())
    assert sheet.outage.isna().all() and sheet.when[2] == "21 Jun 2030 12:00"
    cells = [cell for each in openpyxl.load_workbook(path) for row in each for cell in row]
    assert {cell.data_type for cell in cells if "=1+1" in str(cell.value)} == {"s"}
    assert "<NA>" not in {cell.value for cell in cells}
    assert pd.read_excel(path, "Notes").Note.tolist() == room.notes


@pytest.mark.filterwarnings("error::pp_storage_opt.StudyWarning")
def test_geojson_has_longitude_first_and_no_infinity(room, tmp_path):
    features = features_of(room, tmp_path)
    assert features[4]["geometry"] == {"type": "Point", "coordinates": [7.804, 48.401]}
    supply, mill, barn = (features[bus]["properties"] for bus in (0, 4, 5))
    assert (mill["name"], mill["p_mw"], mill["unlimited"], mill["step"]) == ("Mühle", room.table.p_mw[4], False, 1)
    assert (supply["p_mw"], supply["unlimited"], barn["p_mw"], barn["constraint"]) == (None, True, 0, "unsupplied")


@pytest.mark.parametrize(("points", "warning", "placed"), [
    ([[7.8 + at / 1e3, 48.4] for at in range(5)] + [None], "no geometry for bus 5", 5),
    ([None] * 6, "no geometry for bus 0, 1", 0),
    ([[411e3 + 100 * at, 5361e3] for at in range(6)], "not longitude and latitude", 0),
    ([[at, 0] for at in range(6)], "those of a diagram", 6),
])
def test_other_geodata_get_a_warning_and_still_a_map(room, tmp_path, points, warning, placed):
    room = with_points(room, points)
    with pytest.warns(pso.StudyWarning, match=warning):
        features = features_of(room, tmp_path)
    assert sum(bool(feature["geometry"]) for feature in features) == placed
    assert features[1]["properties"].get("x") == (411_100 if "longitude" in warning else None)
    dots = dots_of(page := page_of(room, tmp_path))
    assert len(dots) == 6 and dots[1][1] < dots[2][1] < dots[3][1] < dots[4][1] < 100
    assert ("a diagram of its feeders" in page) == (not points[0]) and ("place is unknown" in page) == (placed == 5)


def test_the_map_has_north_up_and_each_dot_in_the_class_of_its_legend(room, tmp_path):
    dots = dots_of(page := page_of(room, tmp_path))
    assert dots[4][2] < dots[3][2] and dots[4][1] == dots[3][1] > dots[2][1]
    legend = dict(re.findall(r'<li><i class="(\w+)"></i>([^<]+)', page))
    assert (legend[dots[0][0]], legend[dots[5][0]]) == ("unlimited", "no supply")
    for bus in range(1, 5):
        span = legend[dots[bus][0]].replace("under", "0 to").removesuffix(" kW")
        low, high = map(float, re.sub(r"from (.*)", r"\1 to inf", span).split(" to "))
        assert low <= room.table.p_mw[bus] * 1e3 < high


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser(tmp_path_factory.mktemp("chromium")) as tab:
        yield tab


def tip(tab):
    return tab.value("document.querySelector('#tip').checkVisibility() && document.querySelector('#tip').innerText")


def dot(bus):
    return f'[data-bus="{bus}"]'


@pytest.mark.slow
@needs_chromium
def test_a_bus_shows_its_figures_to_the_mouse_and_the_keyboard_and_nothing_is_loaded(room, tab, tmp_path):
    page_of(room, tmp_path)
    tab.open(tmp_path / "capacity.html")
    assert not tip(tab) and tab.value("document.title") == "Firm hosting capacity for feed-in: <b>Street</b>"
    for bus, name in room.net.bus["name"].items():  # the first two share a spot
        tab.hover(dot(bus))
        assert f"{name} (bus {bus})" in tip(tab)
    tab.hover(dot(2))
    assert tip(tab).splitlines() == [
        f"{kw(room, 2)} kW at =1+1 (bus 2)", "0.4 kV", "Limit: loading of line 0 (Main street)",
        "When: 21 Jun 2030 12:00",
    ]
    assert tab.value("getComputedStyle(document.getElementById('line-0')).stroke") == "rgb(198, 40, 40)"
    tab.hover("h1")
    assert not tip(tab)
    for _ in range(3):  # past the buttons
        tab.press("Tab", 9)
    assert tip(tab).startswith("Unlimited at Supply")
    tab.press("Escape", 27)
    assert not tip(tab)

    spot, width = tab.middle(dot(3)), tab.box(".sheet")["width"]
    tab.click(dot(3), count=2)
    assert tab.box(".sheet")["width"] > 1.9 * width and tab.middle(dot(3)) == pytest.approx(spot, abs=3)
    requested = {each["request"]["url"] for each in tab.seen("Network.requestWillBeSent")}
    assert requested - {"data:,"} == {(tmp_path / "capacity.html").as_uri()}
    assert not tab.seen("Log.entryAdded", "Runtime.exceptionThrown", "Page.javascriptDialogOpening")


@pytest.mark.slow
@needs_chromium
def test_a_tap_on_a_phone_shows_the_figures_within_the_screen(room, tab, tmp_path):
    page_of(room, tmp_path)
    tab.open(tmp_path / "capacity.html", width=390)
    tab.tap(dot(4))
    assert tip(tab).startswith(f"{kw(room, 4)} kW at Mühle")
    assert 0 <= tab.box("#tip")["left"] < tab.box("#tip")["right"] <= 390
    assert tab.value("document.documentElement.scrollWidth") <= 390


@pytest.mark.slow
@needs_chromium
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not on PATH")
def test_the_print_has_the_legend_and_every_bus(room, tab, tmp_path):
    page_of(room, tmp_path)
    tab.open(tmp_path / "capacity.html")
    pdf = base64.b64decode(tab.call("Page.printToPDF")["data"])
    text = subprocess.check_output(["pdftotext", "-layout", "-", "-"], input=pdf).decode()
    assert "external grid" in text.split("\f")[0] and "−" not in text
    assert re.search(rf"4 +Mühle +0.4 +{kw(room, 4)}\b", text) and re.search("Supply +20 +unlimited", text)
