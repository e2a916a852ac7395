"""The price of electricity over time, and what a year of a model's pumping costs."""

from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats, Ints, ReadOnlyArrays
from epanet_opt.epanet import Run
from epanet_opt.errors import InputError
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.problem.statement import Energy, Problem
from epanet_opt.units import DAY_S, HOUR_S, MINUTE_S, parse_clock

_DAYS_A_YEAR = 365


def prices_by_minute(energy: Energy, clock_start_s: int, horizon_s: int) -> Floats | None:
    """Return the price of a kWh in each minute of the horizon; None if the problem gives no prices."""
    if energy.price is None and not energy.bands:
        return None
    of_day_s = np.arange(0, DAY_S, MINUTE_S)
    price, claimed = (
        np.full(len(of_day_s), np.nan if energy.price is None else energy.price),
        np.zeros(len(of_day_s), bool),
    )
    for band in energy.bands:
        start_s, end_s = (parse_clock(text, "energy.bands") for text in (band.start, band.end))
        inside = (of_day_s - start_s) % DAY_S < ((end_s - start_s) % DAY_S or DAY_S)
        if (claimed & inside).any():
            raise InputError(f"energy.bands: {band.start} to {band.end} overlaps another band. Correct one.")
        price[inside], claimed[inside] = band.price, True
    if np.isnan(price).any():
        raise InputError("energy.bands do not cover the day. Give `price` for the other hours.")
    return price[(clock_start_s // MINUTE_S + np.arange(horizon_s // MINUTE_S + 1)) % len(price)]


def mean_between(by_minute: Floats, times_s: Ints) -> Floats:
    """Return the mean of a quantity between each time and the next."""
    total = np.interp(times_s, np.arange(len(by_minute) + 1) * MINUTE_S, np.append(0, np.cumsum(by_minute) * MINUTE_S))
    mean: Floats = np.diff(total) / np.diff(times_s).clip(min=1)
    return mean


def pump_prices(network: Network, given: Floats | None, horizon_s: int) -> Floats:
    """Return pumps x minutes: the prices that are given, or else those of the model's own [ENERGY]."""
    if given is not None:
        return np.tile(given, (len(network.pumps), 1))
    factors = np.array([network.pattern_values(time_s) for time_s in range(0, horizon_s + 1, MINUTE_S)])
    return np.reshape([x.energy_price * factors[:, x.price_pattern] for x in network.pumps], (-1, len(factors)))


def energy_period(network: Network) -> str:
    return say("over the simulation") if network.times.duration_s else say("an hour")


def energy_kwh(run: Run) -> Floats:
    """Rows x pumps, of a whole simulation. An instant counts as an hour, as in EPANET."""
    return np.asarray(run.power_kw * (run.step_s[:, None] / HOUR_S if run.network.times.duration_s else 1.0))


@dataclass(frozen=True, eq=False)
class Tariff(ReadOnlyArrays):
    #: Pumps x minutes of the simulation.
    price: Floats
    runs_a_year: float
    #: Of a kW of peak power.
    yearly_charge: float

    def yearly_cost(self, run: Run) -> float:
        bounds_s, used_kwh = np.append(run.time_s, run.time_s[-1] + MINUTE_S), energy_kwh(run)
        cost = sum(float(mean_between(price, bounds_s) @ kwh) for price, kwh in zip(self.price, used_kwh.T))
        peak_kw = run.power_kw[used_kwh.any(axis=1)].sum(axis=1).max(initial=0)
        return cost * self.runs_a_year + self.yearly_charge * float(peak_kw)

    def put_into(self, network: Network) -> Network:
        """Return the network with these prices as patterns: the mean of each pattern step."""
        times = network.times
        periods = np.arange((times.pattern_start_s + times.duration_s) // times.pattern_step_s + 2)
        bounds_s = (periods * times.pattern_step_s - times.pattern_start_s).clip(min=0)
        patterns = (tuple(mean_between(price, bounds_s).tolist()) for price in self.price)
        first = len(network.patterns)
        pumps = (replace(x, energy_price=1.0, price_pattern=i) for i, x in enumerate(network.pumps, first))
        return replace(network, patterns=(*network.patterns, *patterns), pumps=tuple(pumps))


def read_tariff(network: Network, problem: Problem) -> Tariff | None:
    if problem.energy is None:
        return None
    if problem.prices.interest is None:
        raise InputError("With [energy] the cost is annual. Give interest and life_years under [prices].")
    if problem.at is not None or problem.pump is not None:
        raise InputError(
            "[energy] prices the whole simulation with the model's own pumps. Remove it, or `at` and [pump]."
        )
    if not network.pumps:
        raise InputError(f"[energy]: {network.name} has no pumps. Remove it; to buy head at a source, use [pump].")
    times = network.times
    horizon_s = times.duration_s + max(times.pattern_step_s, times.hydraulic_step_s, DAY_S)
    price = pump_prices(network, prices_by_minute(problem.energy, times.clock_start_s, horizon_s), horizon_s)
    if not (price.any() or network.options.demand_charge):
        raise InputError(f"[energy]: {network.name} has no price of energy. Give `price` under [energy].")
    if not times.duration_s:  # It runs like this all day.
        price = np.tile(price[:, : DAY_S // MINUTE_S].mean(axis=1, keepdims=True), price.shape[1])
    return Tariff(
        price, _DAYS_A_YEAR * DAY_S / (times.duration_s or HOUR_S), _DAYS_A_YEAR * network.options.demand_charge
    )
