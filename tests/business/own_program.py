"""One battery as a mixed-integer program in scipy, written from the manual and with none of the product's model."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class _Program:
    def __init__(self):
        self.profit, self.upper, self.whole, self.rows = [], [], [], []

    def variable(self, profit=0.0, upper=np.inf, whole=False):
        self.profit.append(profit), self.upper.append(upper), self.whole.append(whole)
        return len(self.profit) - 1

    def row(self, *terms, least=-np.inf, most=0.0):
        merged = defaultdict(float)
        for factor, column in terms:
            merged[column] += factor
        self.rows.append((merged, least, most))

    def best(self):
        matrix = sparse.lil_matrix((len(self.rows), len(self.profit)))
        for at, (terms, *_) in enumerate(self.rows):
            matrix[at, list(terms)] = list(terms.values())
        rows = LinearConstraint(matrix.tocsr(), *np.array([row[1:] for row in self.rows]).T)
        found = milp(-np.array(self.profit), constraints=rows, integrality=self.whole, bounds=Bounds(0, self.upper))
        assert found.success
        return -found.fun


def best_profit(unit, price, envelope, products=(), years=None, discount_rate=0.0):
    """``unit`` is a row of ``storage_candidate``. ``price`` has a day's hours, and ``envelope`` those of each year."""
    program, life, rate = _Program(), unit.lifetime_years, discount_rate
    annuity = rate / (1 - (1 + rate) ** -life) if rate else 1 / life
    worth = (1 + rate) ** -np.arange(1.0, years + 1) if years else [1 / 365]
    share = sum(worth) * (annuity + unit.opex_percent_per_year / 100)
    e = program.variable(-share * unit.capex_eur_per_mwh, unit.max_e_mwh)
    p = program.variable(-share * unit.capex_eur_per_mw, unit.max_p_mw)
    built = program.variable(-share * unit.capex_eur_per_site, 1, whole=True)
    program.row((1, e), (-unit.max_e_mwh, built))
    program.row((1, p), (-unit.max_p_mw, built))
    program.row((unit.min_size_mwh, built), (-1, e))
    if np.isfinite(unit.unit_e_mwh):
        program.row((1, e), (-unit.unit_e_mwh, program.variable(whole=True)), least=0)
    fed = []
    for year, value in enumerate(365 * np.array(worth)):
        cost = unit.charge_fee_eur_per_mwh
        charge = [program.variable(-value * (own + cost)) for own in price]
        discharge = [program.variable(value * (own - unit.cycle_cost_eur_per_mwh)) for own in price]
        used = [(365 / unit.discharge_efficiency, own) for own in discharge]
        if np.isfinite(unit.max_cycles_per_year):
            program.row(*used, (-unit.max_cycles_per_year, e))
        fed, capacity = fed + used, program.variable()
        age, repeats = (year + 1, 1) if years else (life, life)
        wear = [(repeats * factor * unit.fade_percent_per_1000_cycles / 1e5, own) for factor, own in fed]
        program.row((1, capacity), *wear, (age * unit.fade_percent_per_year / 100 - 1, e), least=0)
        limits = envelope.iloc[24 * year : 24 * (year + 1)].to_numpy()
        _add_day(program, unit, (p, capacity), (charge, discharge), limits, price, products, value)
    return program.best()


def _add_day(program, unit, size, powers, limits, price, products, value):
    (p, capacity), (charge, discharge), level = size, powers, [program.variable() for _ in range(24)]
    offers = [
        np.repeat([program.variable(value * own.price_eur_per_mw_h * own.block_h, np.nan_to_num(own.max_mw, nan=np.inf))
                   for _ in range(int(24 / own.block_h))], int(own.block_h))
        for own in products
    ]
    for hour, (c, d) in enumerate(zip(charge, discharge, strict=True)):
        stored = (unit.charge_efficiency, c), (-1 / unit.discharge_efficiency, d)
        program.row((-1, level[hour]), (1, level[hour - 1]), *stored, least=0)
        program.row((1, c), (1, d), (-1, p))
        if price[hour] < 0 or products:
            charges = program.variable(0, 1, whole=True)
            program.row((1, c), (-unit.max_p_mw, charges))
            program.row((1, d), (unit.max_p_mw, charges), most=unit.max_p_mw)
        for way, sign, limit, end, per_energy in (
            ("down", 1, limits[hour, 0], unit.max_soc_percent, unit.charge_efficiency),
            ("up", -1, limits[hour, 1], unit.min_soc_percent, 1 / unit.discharge_efficiency),
        ):
            called = [(own, offer[hour]) for own, offer in zip(products, offers, strict=True)
                      if own.direction in (way, "both")]
            program.row((sign, c), (-sign, d), *((1, offer) for _, offer in called), most=limit)
            program.row((sign, c), (-sign, d), *((own.power_ratio, offer) for own, offer in called), (-1, p))
            for at in (hour - 1, hour):
                held = [(own.hold_h * per_energy, offer) for own, offer in called]
                program.row((sign, level[at]), (-sign * end / 100, capacity), *held)
