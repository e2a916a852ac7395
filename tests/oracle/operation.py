"""A dispatch problem as plain data, in metres, seconds and m³/s; and the files that a user would give."""

from dataclasses import dataclass, field

from oracle.files import toml_keys
from oracle.inp import clock, inp_text
from oracle.lasting import DAY
from oracle.network import Network
from oracle.units import LPS

SOURCE = "R1"
TARIFF = "tariff"  # the pattern that holds the prices, if the model has its own


@dataclass
class Operation:
    network: Network
    period: int
    min_pressure: float
    price: float  # of a kWh, outside the bands
    bands: list = field(default_factory=list)  # of (start, end, price), by the time of day
    demand_charge: float = 0.0  # for each kW of the peak
    fee: float = 0.0  # for each m³ from the source
    pumps: list | None = None  # those to schedule, if not all
    write_as: str = "times"
    whole_periods: bool = False
    demand_margin: float = 0.0
    tanks_end: str = "no_lower"
    tank_tolerance: float = 0.05
    tank_reserve: float | None = None  # a share of each tank's range
    tanks_may_fill: bool = True
    max_starts: int | None = None
    min_run: int = 0
    min_stop: int = 0
    starts_wrap: bool = False
    max_pump_flow: dict = field(default_factory=dict)
    features: set = field(default_factory=set)

    @property
    def scheduled(self):
        return self.pumps or self.network.links_of("PUMP")

    def price_at(self, time):
        """Return the price of a kWh at a time from the start."""
        time_of_day = (time + self.network.start_clock) % DAY
        for start, end, price in self.bands:
            if (time_of_day - start) % DAY < (end - start) % DAY:
                return price
        return self.price


def model_text(operation, network):
    """Return the .inp of a network, with what the operation puts in its [ENERGY]."""
    rows = [f"Demand Charge {operation.demand_charge}"]
    if TARIFF in network.patterns:
        rows += ["Global Price 1", f"Global Pattern {TARIFF}"]
    return inp_text(network).replace("[END]", "\n".join(["[ENERGY]", *rows, "", "[END]"]))


def write_operation(operation, folder):
    """Return the paths of the model and of the problem file."""
    text = toml_keys(
        period_length=clock(operation.period),
        min_pressure=f"{operation.min_pressure}m",
        pumps=operation.pumps,
        write_as=operation.write_as,
        whole_periods=operation.whole_periods,
        demand_margin=operation.demand_margin,
        tanks_end=operation.tanks_end,
        tank_tolerance=f"{operation.tank_tolerance}m",
        tank_reserve=f"{100 * operation.tank_reserve:.12g}%" if operation.tank_reserve else None,
        tanks_may_fill=operation.tanks_may_fill,
        max_starts=operation.max_starts,
        min_run=clock(operation.min_run) if operation.min_run else None,
        min_stop=clock(operation.min_stop) if operation.min_stop else None,
        starts_wrap=operation.starts_wrap,
        max_pump_flow={pump: f"{flow / LPS:.12g} l/s" for pump, flow in operation.max_pump_flow.items()},
    )
    if TARIFF not in operation.network.patterns:
        bands = [toml_keys(start=clock(start), end=clock(end), price=price) for start, end, price in operation.bands]
        text += "\n[energy]\n" + toml_keys(price=operation.price)
        text += "".join(f"\n[[energy.bands]]\n{band}" for band in bands)
    if operation.fee:
        text += "\n[[sources]]\n" + toml_keys(id=SOURCE, fee=operation.fee)
    (folder / "dispatch.toml").write_text(text)
    (folder / "network.inp").write_text(model_text(operation, operation.network))
    return folder / "network.inp", folder / "dispatch.toml"
