"""The business cases of a generated study, checked by arithmetic of its own and against the envelope of each bus."""

import numpy as np
import pytest

import pp_storage_opt as pso
from tests.generated.studies import draw

_REFUSED = ("needs prices", "depends on the power", "at different prices", "neither a cap nor the grid")
_OF_THE_GRID = ("years", "load_growth", "sgen_growth", "max_rise_percent")


def check_business_case(seed):
    """Returns how many candidates pay, or None if the study has no business case."""
    study = draw(seed)
    try:
        found = pso.business_case(study.net, **study.options)
    except pso.InputError as error:
        assert any(cause in str(error) for cause in _REFUSED), error
        return None
    table, steps = found.table, study.net.time_step
    assert len(table) == study.net.storage_candidate.in_service.sum()
    assert (np.diff(table.profit_eur) <= 2e-6 * table.profit_eur.max()).all() and (table.profit_eur >= 0).all()
    terms = {name: study.options[name] for name in _OF_THE_GRID if name in study.options}
    for row in table[table.p_mw > 0].itertuples():
        schedule, unit = found.schedules[row.Index], study.net.storage_candidate.loc[row.Index]
        capacity = found.years.capacity_mwh[row.Index].iloc[0]
        _check_levels(schedule, unit, row, capacity, steps)
        envelope, slack = pso.operating_envelope(study.net, row.bus, **terms)[: len(steps)], 1e-4 * row.p_mw
        for way, sign, limit in (("down", 1, envelope.max_draw_mw), ("up", -1, envelope.max_feed_mw)):
            products = study.net.get("balancing_product")
            called = [] if products is None else products.index[products.direction.isin([way, "both"])]
            offered = schedule.filter([f"offer_{each}_mw" for each in called]).sum(axis=1)
            assert (sign * schedule.p_mw + offered <= 1.001 * limit + slack).all()
        assert found.income.loc[row.Index].to_numpy().sum() == pytest.approx(row.revenue_eur)
        if found.cash_flow is not None:
            assert found.cash_flow.discounted_eur[row.Index].sum() == pytest.approx(row.npv_eur)
    return int((table.p_mw > 0).sum())


def _check_levels(schedule, unit, row, capacity, steps):
    slack, hours = 1e-4 * max(row.e_mwh, row.p_mw), steps.duration_h.to_numpy()
    drawn, fed = schedule.p_mw.clip(lower=0), -schedule.p_mw.clip(upper=0)
    before = schedule.e_mwh.groupby(steps.period.to_numpy()).transform(lambda level: np.roll(level, 1))
    kept = (1 - unit.self_discharge_percent_per_day / 100) ** (hours / 24)
    level = kept * before + hours * (unit.charge_efficiency * drawn - fed / unit.discharge_efficiency)
    assert level.tolist() == pytest.approx(schedule.e_mwh.tolist(), abs=slack)
    lowest, highest = unit.min_soc_percent / 100 * capacity, unit.max_soc_percent / 100 * capacity
    assert level.between(lowest - slack, highest + slack).all()
    assert (100 * (drawn / unit.max_charge_percent + fed / unit.max_discharge_percent) <= row.p_mw + slack).all()
    assert not row.e_mwh > unit.max_e_mwh + slack and not row.p_mw > unit.max_p_mw + slack
    assert row.e_mwh >= unit.min_size_mwh - slack
    for size, module in ((row.e_mwh, unit.unit_e_mwh), (row.p_mw, unit.unit_p_mw)):
        assert np.isnan(module) or size / module == pytest.approx(round(size / module), abs=1e-4)
