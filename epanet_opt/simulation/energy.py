"""The power and the energy of pumps."""

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.layout import N_SWITCHES, SETTING, Equations, Scratch
from epanet_opt.simulation.layout import Clock, Progress, Tallies
from epanet_opt.simulation.storage import interpolate, lets_through
from epanet_opt.units import HOUR_S, LIFT_PER_KW

_LEAST_EFFICIENCY = 0.01
#: Below full speed, the losses grow with this power of the speed (Sarbu and Borza), as in EPANET.
_SPEED_EXPONENT = -0.1


@inlined
def pump_power_kw(points: Floats, first: int, last: int, flow_m3_s: float, lift_m: float, speed: float) -> float:
    """Return the electrical power for water. The points from `first` to `last` are of flow against efficiency."""
    efficiency = interpolate(points, first, last, 0, abs(flow_m3_s) / speed, False)
    if speed != 1 and (last > first + 1 or points[first, 0] > 0):  # One constant for all pumps is not adjusted.
        efficiency = 1 - (1 - efficiency) * speed**_SPEED_EXPONENT
    return abs(flow_m3_s * lift_m) / (LIFT_PER_KW * min(max(efficiency, _LEAST_EFFICIENCY), 1.0))


@inlined
def measure_power(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, out: Tallies, lane: int
) -> None:
    """Note each pump's power in the present solution, and count a start. Running at time zero is none."""
    for i in range(len(clock.pumps)):
        pump, power_kw = clock.pumps[i], -1.0
        if lets_through(scratch, pump.device, lane):
            link, speed = (
                equations.devices[pump.device].link,
                scratch.switches[N_SWITCHES * pump.device + SETTING, lane],
            )
            lift_m = scratch.by_node[clock.places[link].end, lane] - scratch.by_node[clock.places[link].start, lane]
            flow_m3_s = scratch.next_flow_m3_s[pump.device, lane]
            power_kw = clock.specific_gravity * pump_power_kw(
                clock.points, pump.first, pump.last, flow_m3_s, lift_m, speed
            )
            out.starts[scratch.design[lane], i] += progress.power_kw[i, lane] < 0
        progress.power_kw[i, lane] = power_kw


@inlined
def add_energy(clock: Clock, progress: Progress, out: Tallies, candidate: int, lane: int, step_s: int) -> None:
    """A step is priced at the tariff of its start."""
    total_kw = 0.0
    for i in range(len(clock.pumps)):
        pump, power_kw = clock.pumps[i], progress.power_kw[i, lane]
        if power_kw >= 0:
            energy_kwh = power_kw * (step_s / HOUR_S)
            out.energy_kwh[candidate, i] += energy_kwh
            out.energy_cost[candidate, i] += energy_kwh * pump.price * progress.factor[pump.price_pattern, lane]
            out.running_s[candidate, i] += step_s
            total_kw += power_kw
    out.peak_kw[candidate] = max(out.peak_kw[candidate], total_kw)
