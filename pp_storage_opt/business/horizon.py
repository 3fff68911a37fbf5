"""The schedule of a unit over all years: from one year if they are alike, in one program, or year after year."""

from dataclasses import replace

import numpy as np

from ..errors import SolverError
from .market import Market
from .program import TradingProgram
from .schedule import Envelope, Schedule, Solution

MOST_STEPS = 60_000  # in one program, which takes about 10 kB for each
_LEAST_SIZING_YEARS = 3
Size = tuple[float, float]


def best_schedule(market: Market, envelope: Envelope, deadline: float, size: Size | None = None) -> Schedule:
    """With the most profitable size, unless one is given. Raises ``Endless`` if there is no such size."""
    time = market.study.time
    years = np.arange(len(time)).reshape(time.year.max() + 1, -1)
    worth = time.worth[years[:, 0]]

    def solved(steps: np.ndarray, worth: np.ndarray | float) -> Solution | None:
        program = TradingProgram(market.take(steps, worth), envelope.take(steps), deadline)
        return program.at_size(*size) if size else program.best()

    if not market.unit.storage.fades[0] and all((limit[years] == limit[years[0]]).all() for limit in envelope):
        if (found := solved(years[0], worth.sum())) is None:
            return Schedule.nothing(market)
        return Schedule.joined([found.schedule] * len(years), found.schedule.gap_eur)
    spans = sizing_spans(*years.shape)
    middles, span_worth = [span[len(span) // 2] for span in spans], np.array([worth[span].sum() for span in spans])
    found = solved(years[middles].ravel(), span_worth.repeat(years.shape[1]))
    if found is None or len(spans) == len(years):
        return found.schedule if found else Schedule.nothing(market)
    capacity_value = worth * (found.capacity_value / span_worth).repeat([len(span) for span in spans])
    return _year_after_year(market, envelope, deadline, years, found.schedule, capacity_value)


def sizing_spans(years: int, steps_a_year: int) -> list[np.ndarray]:
    """Runs of years, for each of which its middle one stands while the size is chosen."""
    return np.array_split(np.arange(years), min(years, max(_LEAST_SIZING_YEARS, MOST_STEPS // steps_a_year)))


def _year_after_year(
    market: Market, envelope: Envelope, deadline: float, years: np.ndarray, sized: Schedule, capacity_value: np.ndarray
) -> Schedule:
    """Each year has the capacity that those before it leave, and pays for what its wear takes from those after it."""
    unit, ageing, time = market.unit, market.study.ageing, market.study.time
    wear, throughput, parts = ageing.wear[0], np.zeros(len(years)), []
    for year, steps in enumerate(years):
        left = max(ageing.left_by_age[0, year] - wear[year] @ throughput / sized.e, 0.0) if sized.e else 1.0
        wear_cost = capacity_value[year + 1 :] @ wear[year + 1 :, year] / time.worth[steps[0]]
        storage = replace(
            unit.storage, fade_per_year=np.array([1 - left]), fade_per_cycle=wear[year, [year]], lifetime=np.ones(1)
        )
        own = market.take(steps, 1.0).with_unit(
            storage=storage, discharge_cost=unit.discharge_cost + wear_cost * storage.drain
        )
        if (found := TradingProgram(own, envelope.take(steps), deadline).at_size(sized.e, sized.p)) is None:
            raise SolverError(f"storage_candidate {unit.label[0]} cannot keep its level in year {year + 1}")
        throughput[year] = own.study.ageing.throughput(found.schedule.discharge[None, :])[0, 0]
        parts.append(found.schedule)
    return Schedule.joined(parts, float(time.worth[years[:, 0]] @ [part.gap_eur for part in parts]))
