"""A village whose evening peak overloads its transformer, and a way to make long plans without solving them."""

from dataclasses import replace

import pandapower as pp
import pandas as pd

import pp_storage_opt as pso
from pp_storage_opt.tables.provenance import set_currency

LOAD_KW, FEED_IN_KW, PRICES = [20, 40, 50, 45, 130, 60], [0, 0, 15, 25, 0, 0], [50, 60, 55, 40, 70, 65]


def village(load_kw=LOAD_KW):
    net = pp.create_empty_network("Village")
    pp.create_buses(net, 2, [20, 0.4], name=["Supply", "Village"], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 0.1, 20, 0.4, 1.5, 4, 0, 0, max_loading_percent=100)
    pp.create_load(net, 1, 1e-3, name="Homes")
    pp.create_sgen(net, 1, 1e-3, name="Roofs")
    pso.set_time_steps(net, pd.date_range("2030-01-15", periods=6, freq="4h", tz="Europe/Berlin"))
    pso.create_profile(net, "load", "scaling", load_kw)
    pso.create_profile(net, "sgen", "scaling", FEED_IN_KW)
    pso.set_price(net, PRICES)
    pso.create_storage_candidates(net, [1], "li_ion")
    set_currency(net, "GBP")
    net["input_file"] = pd.DataFrame({"file": ["meters.csv"], "role": ["profiles"]})
    return net


def stretched(plan, rows, **steps):
    """The plan with its steps in the order of ``rows``, and with other columns for the steps."""

    def longer(part):
        if isinstance(part, dict):
            return {key: longer(frame) for key, frame in part.items()}
        return part.iloc[rows].reset_index(drop=True) if part is not None and len(part) else part

    def with_longer(whole, *names, **others):
        return replace(whole, **{name: longer(getattr(whole, name)) for name in names}, **others)

    def flow(validation):
        places = pd.DataFrame({"step": rows}).reset_index()
        violations = places.merge(validation.violations).drop(columns="step").rename(columns={"index": "step"})
        return with_longer(validation, "converged", "vm_pu", "loading_percent", "slack_p_mw", violations=violations)

    series = "totals", "base_totals", "base_prices", "load_mw", "feed_in_mw", "price_eur_per_mwh"
    record = with_longer(plan.record, *series, steps=longer(plan.record.steps).assign(**steps))
    flows = {"validation": flow(plan.validation), "base_validation": flow(plan.base_validation)}
    return with_longer(plan, "schedule", "prices", record=record, **flows)
