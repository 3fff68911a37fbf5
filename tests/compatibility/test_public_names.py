"""A program, script or study file written for release 6f6f685 or 7995f3d keeps working. Additions are free."""

import inspect
import json
from dataclasses import fields
from pathlib import Path

import pandapower as pp
import pytest

import pp_storage_opt as pso
from pp_storage_opt.cli import main

FOLDER = Path(__file__).parent / "format_1"
_READING = "sheet=None, encoding=None, decimal=None"
_TIMES = "timezone=None, day_first=None"
SIGNATURES = {
    "alternatives": "net, *, workers=1, break_even=True, **options",
    "available_storage_std_types": "net=None",
    "break_even_cost": "net, *, tolerance=0.01, **options",
    "check_study": "net, **options",
    "compare": "net, *, workers=None, **options",
    "create_controllers": "net, foresight=True",
    "create_demand_response":
        "net, loads, max_shift_percent, cost_eur_per_mwh=0, name=None, in_service=True, index=None",
    "create_gas_profile": "multinet, element, variable, values, element_index=None",
    "create_grid_candidate": "net, element, element_index, changes, capex_eur=0.0, lifetime_years=40.0, "
        "opex_percent_per_year=0.0, project=None, name=None, in_service=True, index=None",
    "create_grid_candidates": "net, prices=None, area='rural', lines=None, trafos=None",
    "create_outage": "net, element, element_index, duration_h, close_switches=(), open_switches=(), name=None, "
        "in_service=True, index=None",
    "create_outages": "net, duration_h",
    "create_p2g_candidate": "multinet, bus, junction, index=None, **columns",
    "create_profile": "net, element, variable, values, element_index=None",
    "create_storage_candidate": "net, bus, std_type=None, index=None, **columns",
    "create_storage_candidates": "net, buses, std_type=None, index=None, **columns",
    "create_storage_std_type": "net, name, **columns",
    "create_wind_profile": "net, sgen, wind_speed, rated_p_mw=None, cut_in_speed=3.0, rated_speed=12.0, "
        "cut_out_speed=25.0, power_curve=None",
    "drop_profiles": "net",
    "grid_catalogue": "area='rural'",
    "load_plan": "path",
    "place": "net, *, formulation='ac', objective='cost', n_units=None, max_sites=None, max_total_e_mwh=None, "
        "budget_eur=None, discount_rate=0.0, gap=0.001, time_limit_s=None, solver=None, years=None, load_growth=0.0, "
        "inflation=0.0, loss_cost_eur_per_mwh=0.0, method='auto', typical_periods=None, extra=None, executor=None, "
        "progress=None, allow_waste=False, sgen_growth=0.0, staged=False",
    "profiles_from_controllers": "net",
    "read_candidates": f"net, path, *, match=None, {_READING}, **columns",
    "read_catalogue": f"net, path, area='rural', lines=None, trafos=None, *, {_READING}",
    "read_grid": "source, folder='.'",
    "read_prices": f"net, path, import_column=None, export_column=None, *, ext_grid=None, {_READING}, {_TIMES}, "
        "export_eur_per_mwh=None, surcharge_eur_per_mwh=0.0, peak_eur_per_mw_year=None, **hints",
    "read_profiles": f"net, path, element='load', variable='p_mw', *, match=None, {_READING}, {_TIMES}, "
        "columns=None, elements=None, peak_mw=None, yearly_mwh=None, scaling=None, keep_power_factor=True, **hints",
    "read_study": "path",
    "relink": "net, lost='raise'",
    "remove_plan": "net",
    "set_currency": "net, currency",
    "set_gas_price": "multinet, eur_per_mwh",
    "set_price": "net, import_eur_per_mwh=None, export_eur_per_mwh=None, ext_grid=None, peak_eur_per_mw_year=None",
    "set_simbench_profiles": "net, days=None",
    "set_simbench_tap_changers": "net",
    "set_time_steps":
        "net, time=None, duration_h=None, period=None, weight=None, *, dates=None, period_per_day=False, timezone=None",
    "simulate": "net",
    "sweep": "net, parameter, values, *, workers=None, **options",
    "validate": "net",
    "InputError": "cause, table=None, row=None, column=None",
    "InfeasibleError": "message, violations=None, proven=False, remedies=None",
    "Sweep": "table, plans",
    "Sweep.plot": "self, column='e_mwh', ax=None",
    **dict.fromkeys(("Sweep.to_excel", "Sweep.to_image", "Plan.save", "Plan.to_excel", "Plan.to_html"), "self, path"),
    "Alternatives.to_html": "self, path",
    **dict.fromkeys(("Plan.key_figures", "Plan.storage_value"), "self"),
    **dict.fromkeys(("Plan.plot_grid", "Plan.plot_calendar"), "self, ax=None, before=False"),
    **{
        f"Plan.plot_{name}": "self, ax=None" for name in (
            "costs", "demand_response", "dispatch", "exchange", "gas", "loading", "pressure", "soc", "storage_value",
            "voltage", "cash_flow", "feed_in", "loads", "prices", "taps",
        )
    },
}
BASES = {
    "InputError": ValueError, "InfeasibleError": RuntimeError, "SolverError": RuntimeError,
    "TimeLimitError": pso.SolverError, "MissingExtraError": ImportError, "StudyWarning": UserWarning,
    "Plan": object, "Sweep": object, "Validation": object, "StudyCheck": object, "Alternatives": pso.Sweep,
    "Simulation": pso.Validation,
}
FIELDS = {
    "Alternatives": "table plans currency best net break_even break_even_eur_per_kwh",
    "Plan": "measures alternatives first_violation_year deferrals",
    "Simulation": "hours_beyond storage_factor schedule",
    "StudyCheck": "columns steps currency candidates broken vm_pu loading_percent notes",
    "Validation": "screened outages outage_schedules",
}
_STUDY_FLAGS = (
    "--storage li_ion --days 1 --reinforce --catalogue a.csv --taps --curtail 3 --outages 2 --allow-waste "
    "--no-allow-waste --years 2 --sgen-growth 0.1 --staged --no-staged"
)
COMMANDS = [
    f"check absent.json {_STUDY_FLAGS}",
    *(f"{name} absent.json {_STUDY_FLAGS} --output out" for name in ("place", "alternatives")),
    f"sweep absent.json {_STUDY_FLAGS} --parameter grid_cost_factor --values 1",
    "simulate absent.json --study a.toml --load-factor 1.1 --sgen-factor 1.1", "simulate absent.json --days all",
]
_HINTS = (
    "sheet encoding decimal timezone day_first file_timezone time_column time_format stamps step_h value_column "
    "name_column where unit factor cumulative holidays dynamise align align_year fill_gaps_h"
)
# A section with the key `file` takes other keys than without it.
STUDY_KEYS = [
    ("limits", "min_vm_pu max_vm_pu max_loading_percent min_vm_pu_nminus1 max_vm_pu_nminus1 "
        "max_loading_percent_nminus1 buses lines trafos"),
    ("time", "time duration_h period weight dates period_per_day timezone"),
    ("profiles", f"file element variable match columns elements peak_mw yearly_mwh scaling keep_power_factor {_HINTS}"),
    ("prices", "file import_column export_column ext_grid export_eur_per_mwh surcharge_eur_per_mwh "
        f"peak_eur_per_mw_year {_HINTS}"),
    ("prices", "import_eur_per_mwh export_eur_per_mwh ext_grid peak_eur_per_mw_year"),
    ("candidates", "file match sheet encoding decimal std_type max_e_mwh"),
    ("curtailment", "max_curtailment_percent curtailment_cost_eur_per_mwh element elements"),
    ("grid_candidates", "element element_index changes capex_eur lifetime_years opex_percent_per_year project name "
        "in_service index"),
    ("catalogue", "file area lines trafos sheet encoding decimal"),
    ("catalogue", "prices area lines trafos"),
    ("outages", "element element_index duration_h close_switches open_switches name in_service index"),
]
# Each option of place that the command and a study file take, with a value that is not its default.
OPTIONS = dict(
    objective="investment", formulation="dc", n_units=1, max_sites=1, max_total_e_mwh=5.0, budget_eur=1e7,
    discount_rate=0.03, years=2, load_growth=0.01, inflation=0.02, loss_cost_eur_per_mwh=1.0, gap=0.01,
    time_limit_s=100.0, solver="clarabel", method="decomposed", typical_periods=1,
)
CANDIDATE = dict(
    name="a", type="b", max_e_mwh=4.0, max_p_mw=2.0, min_size_mwh=0.5, unit_e_mwh=1.0, unit_p_mw=0.5,
    min_duration_h=1.0, max_duration_h=4.0, charge_efficiency=0.9, discharge_efficiency=0.8, max_charge_percent=90.0,
    max_discharge_percent=80.0, self_discharge_percent_per_day=1.0, min_soc_percent=10.0, max_soc_percent=90.0,
    initial_soc_percent=50.0, capex_eur_per_mwh=1e3, capex_eur_per_mw=2e3, capex_eur_per_site=3e3, lifetime_years=10.0,
    opex_percent_per_year=1.0, opex_eur_per_mw_year=2.0, cycle_cost_eur_per_mwh=3.0, cycle_cost_eur_per_mw2=4.0,
    life_cycle_cost_eur_per_mwh=5.0, reactive=True, in_service=True,
)
# What a candidate gets where nothing is given. Its other columns stay empty.
CANDIDATE_DEFAULTS = dict(
    charge_efficiency=1, discharge_efficiency=1, max_charge_percent=100, max_discharge_percent=100, max_soc_percent=100,
    lifetime_years=15, reactive=False, in_service=True,
    **dict.fromkeys((
        "min_size_mwh", "self_discharge_percent_per_day", "min_soc_percent", "capex_eur_per_mwh", "capex_eur_per_mw",
        "capex_eur_per_site", "opex_percent_per_year", "opex_eur_per_mw_year", "cycle_cost_eur_per_mwh",
        "cycle_cost_eur_per_mw2", "life_cycle_cost_eur_per_mwh",
    ), 0),
)
# efficiency each way, longest duration, capex per MWh and per MW, lifetime
STD_TYPES = {
    "li_ion": (0.95, float("nan"), 250e3, 100e3, 15), "pumped_hydro": (0.87, 12, 0, 4_562_500, 50),
    "compressed_air": (0.78, 24, 0, 547_500, 30), "flywheel": (0.96, 1 / 12, 0, 4_015_000, 20),
}


def lacking(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)]


def keys(**values):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())


def run(capsys, *arguments):
    code = main([*map(str, arguments), "--json"])
    return code, json.loads(capsys.readouterr().out)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 1)
    pp.create_load(net, 1, 1.0, name="Mill")
    pp.to_json(net, str(tmp_path / "grid.json"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_names_and_classes():
    assert {"__version__", *BASES, *(name.split(".")[0] for name in SIGNATURES)} <= set(pso.__all__)
    assert [name for name, base in BASES.items() if not issubclass(getattr(pso, name), base)] == []


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_and_defaults(name):
    released = inspect.signature(eval(f"lambda {SIGNATURES[name]}: None")).parameters
    now = inspect.signature(eval(f"pso.{name}")).parameters
    for position, old in enumerate(released.values()):
        if old.kind is old.VAR_KEYWORD:
            assert any(new.kind is new.VAR_KEYWORD for new in now.values())
            continue
        assert old.default is old.empty or now[old.name].default == old.default
        assert now[old.name].kind in (old.kind, old.POSITIONAL_OR_KEYWORD)
        assert old.kind is old.KEYWORD_ONLY or list(now)[position] == old.name
    added = [new for new in now.values() if new.name not in released]
    assert all(new.default is not new.empty or new.kind is new.VAR_KEYWORD for new in added)


def test_defaults_of_columns(folder):
    net = pso.read_grid("grid.json")
    pso.set_time_steps(net, 1)
    pso.create_storage_candidate(net, 1)
    assert net.time_step.loc[0, ["duration_h", "period", "weight"]].tolist() == [1, "0", 1]
    assert net.storage_candidate.loc[0, list(CANDIDATE)].dropna().to_dict() == CANDIDATE_DEFAULTS


@pytest.mark.parametrize("name", STD_TYPES)
def test_standard_types(folder, name):
    net, (efficiency, *others) = pso.read_grid("grid.json"), STD_TYPES[name]
    pso.create_storage_candidate(net, 1, name)
    columns = "charge_efficiency discharge_efficiency max_duration_h capex_eur_per_mwh capex_eur_per_mw lifetime_years"
    found = net.storage_candidate.loc[0, columns.split()].tolist()
    assert found == pytest.approx([efficiency, efficiency, *others], nan_ok=True)


@pytest.mark.slow
def test_attributes_of_results(folder):
    net = pso.read_grid("grid.json")
    pso.create_storage_candidate(net, 1, "li_ion")
    result = pso.sweep(net, "cost_factor", [1], workers=1)
    assert lacking(result.table, "status n_sites e_mwh p_mw capex_eur cost_eur_per_year saving_eur_per_year "
                   "payback_years objective buses limits_hold message") == []
    for plan in (result.plans[0], pso.load_plan(FOLDER / "plan.zip")):
        assert lacking(plan, "sites objective base_objective bound gap status costs base_costs schedule validation "
                       "base_validation prices notes timings options record components cash_flow_eur cost_eur "
                       "base_cost_eur saving_eur capex_eur npv_eur discounted_payback_years") == []
        assert lacking(plan.sites, "bus type n_units e_mwh p_mw storage capex_eur discharged_mwh revenue_eur") == []
        assert lacking(plan.options, " ".join([*OPTIONS, "extra"])) == []
        assert lacking(plan.validation, "ok exact max_vm_error_pu max_slack_error_mw violations converged vm_pu "
                       "loading_percent slack_p_mw components") == []
        assert lacking(plan.validation.violations, "step element element_index constraint value limit excess") == []


@pytest.mark.parametrize("name", FIELDS)
def test_fields_of_results(name):
    result = getattr(pso, name)
    assert set(lacking(result, FIELDS[name])) <= {field.name for field in fields(result)}


def test_attributes_of_gas_results():
    plan = pso.load_plan(FOLDER / "gas_plan.zip")
    assert lacking(plan.components["gas"], "sites schedule flows energy_mwh fluid hhv_kwh_per_kg capex_eur") == []
    check = plan.validation.components["gas"]
    assert lacking(check, "exact max_import_error_kg_per_s violations converged p_bar v_m_per_s import_kg_per_s") == []


def test_attributes_of_errors():
    assert lacking(pso.InputError("cause"), "cause table row column") == []
    assert lacking(pso.InfeasibleError("message"), "violations proven remedies") == []


@pytest.mark.slow
def test_flags_of_place_validate_and_report(folder, capsys):
    candidate = keys(std_type="li_ion", unit_e_mwh=1)
    Path("study.toml").write_text(f"{keys(grid='grid.json')}[time]\ntime = 2\n[[candidates]]\n{candidate}")
    flags = [part for name, value in OPTIONS.items() for part in (f"--{name.replace('_', '-')}", value)]
    code, result = run(capsys, "place", *flags)
    assert code == result["exit_code"] == 0, result
    assert {"status", "objective", "bound", "gap", "capex_eur", "cost_eur", "base_cost_eur", "saving_eur", "notes",
            "cost_eur_per_year", "saving_eur_per_year", "payback_years", "sites", "validation", "files"} <= set(result)
    assert {"net.json", "plan.zip", "plan.xlsx", "report.html"} <= {file.name for file in Path("results").iterdir()}
    options = pso.load_plan("results/plan.zip").options
    assert {name: getattr(options, name) for name in OPTIONS} == OPTIONS
    assert {"ok", "exact", "max_vm_error_pu", "max_slack_error_mw", "violations"} <= set(run(capsys, "validate")[1])
    assert run(capsys, "validate", FOLDER / "net.json")[0] == 0
    assert run(capsys, "report", "--output", "again")[0] == 0
    assert Path("again/report.html").exists()


@pytest.mark.slow
def test_flags_of_sweep_and_example(folder, capsys):
    flags = "--storage flywheel --parameter cost_factor --values 1 2 --workers 1 --formulation dc -o out"
    code, result = run(capsys, "sweep", "grid.json", *flags.split())
    assert (code, result["parameter"], [row["value"] for row in result["rows"]]) == (0, "cost_factor", [1, 2])
    assert Path("out/sweep.xlsx").exists() and Path("out/sweep.png").exists()
    assert run(capsys, "example", "new")[0] == 0
    assert Path("new/study.toml").exists()


@pytest.mark.parametrize("days", ["140", "10,140-146", "all"])
def test_days_and_the_exit_code_of_bad_input(folder, capsys, days):
    code, result = run(capsys, "place", "grid.json", "--days", days)
    assert (code, result["error"]) == (2, "InputError")
    assert "SimBench" in result["message"]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_flags_are_accepted_and_only_the_file_is_missed(folder, capsys, command):
    code, result = run(capsys, *command.split())
    assert code == 2 and "absent.json" in result["message"]


@pytest.mark.parametrize(("section", "names"), STUDY_KEYS, ids=[section for section, _ in STUDY_KEYS])
def test_keys_are_accepted_and_only_the_grid_is_missed(folder, section, names):
    study = (
        keys(grid="absent.json", taps=True, currency="CHF", timezone="UTC")
        + "[place]\n" + keys(allow_waste=True, years=2, sgen_growth=0.1, staged=True)
        + f"[{section}]\n" + keys(**dict.fromkeys(names.split(), "UTC"))
    )
    for more, message in (("", r"absent\.json"), ("never = 1", "unknown key 'never'")):
        Path("study.toml").write_text(study + more)
        with pytest.raises(pso.InputError, match=message):
            pso.read_study("study.toml")


def test_version_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert pso.__version__ in capsys.readouterr().out


def test_study_keys_without_files(folder):
    Path("study.toml").write_text(
        keys(grid="grid.json", controllers=False)
        + "[time]\n" + keys(time=2, duration_h=3, period=["a", "b"], weight=[4, 5])
        + "[prices]\n" + keys(import_eur_per_mwh=[50, 60], export_eur_per_mwh=10, ext_grid=0)
        + "[[candidates]]\n" + keys(buses=[1], std_type="li_ion", index=[7], **CANDIDATE)
        + "[[demand_response]]\n"
        + keys(loads=[0], max_shift_percent=10, cost_eur_per_mwh=2, name="c", in_service=True, index=[4])
        + "[place]\n" + keys(**OPTIONS)
    )
    net, options = pso.read_study("study.toml")
    assert options == OPTIONS
    assert net.time_step[["duration_h", "period", "weight"]].to_numpy().tolist() == [[3, "a", 4], [3, "b", 5]]
    assert net.storage_candidate.loc[7, list(CANDIDATE)].to_dict() == CANDIDATE
    assert net.demand_response.loc[4, ["load", "max_shift_percent", "cost_eur_per_mwh"]].tolist() == [0, 10, 2]
    assert set(net.profile_link.variable) == {"import_eur_per_mwh", "export_eur_per_mwh"}


def test_study_keys_with_files(folder):
    Path("loads.csv").write_text("time;Mill [Mvar]\n01/02/2030 00:00;0,5\n01/02/2030 01:00;0,25\n")
    Path("prices.csv").write_text("time;buy;sell\n01/02/2030 00:00;50;10\n01/02/2030 01:00;60;20\n")
    Path("sites.csv").write_text("bus;max_e_mwh\n1;2,5\n")
    reading, times = dict(encoding="utf-8", decimal=","), dict(timezone="Europe/Berlin", day_first=True)
    Path("study.toml").write_text(
        keys(grid="grid.json")
        + "[[profiles]]\n" + keys(file="loads.csv", element="load", variable="q_mvar", match="name", **reading, **times)
        + "[prices]\n"
        + keys(file="prices.csv", import_column="buy", export_column="sell", ext_grid=0, **reading, **times)
        + "[[candidates]]\n" + keys(file="sites.csv", match="index", **reading)
    )
    net, _ = pso.read_study("study.toml")
    assert net.time_step.time[0] == "2030-02-01T00:00:00+01:00"
    assert net.storage_candidate.max_e_mwh.tolist() == [2.5]
    assert sorted(net.profile_value.to_numpy().T.tolist()) == [[0.5, 0.25], [10, 20], [50, 60]]


@pytest.mark.parametrize(("text", "message"), [
    ("days = [140]", "SimBench"),
    ("controllers = true", "no ConstControl"),
    *((f"[[{section}]]\nfile = 'absent.xlsx'\nsheet = 'a'", r"absent\.xlsx")
      for section in ("profiles", "prices", "candidates")),
])
def test_other_study_keys_reach_their_function(folder, text, message):
    Path("study.toml").write_text(f"{keys(grid='grid.json')}{text}\n")
    with pytest.raises(pso.InputError, match=message):
        pso.read_study("study.toml")
