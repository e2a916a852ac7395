"""Draw a sweep over a problem, and say what each of its points is."""

from dataclasses import dataclass, replace

from oracle.draw_limits import is_consistent

SOURCE = "R1"
UNITS = {"min-pressure": "m", "max-velocity": "m/s", "source-head": "m", "demand-multiplier": ""}
LOOSER_IF_HIGHER = {"max-velocity", "source-head"}
POINTS = 3


@dataclass
class Sweep:
    vary: str
    values: list  # in SI, and in no order

    def is_looser(self, value, other):
        return value > other if self.vary in LOOSER_IF_HIGHER else value < other

    def point(self, problem, value):
        """Return the problem at one value."""
        if self.vary in ("min-pressure", "max-velocity"):
            return replace(problem, limits=problem.limits | {self.vary.replace("-", "_"): value})
        own = _source_head(problem.network) if self.vary == "source-head" else 1.0
        return replace(problem, network=self.moved(problem.network, own, value))

    def moved(self, network, value, other):
        """Return a network, or a design, of the point at one value as it would be at another."""
        if self.vary == "demand-multiplier":
            return replace(network, multiplier=network.multiplier * other / value)
        if self.vary == "source-head":
            source = network.nodes[SOURCE]
            raised = replace(source, elevation=source.elevation + (other - value) / _first_factor(network))
            return replace(network, nodes=network.nodes | {SOURCE: raised})
        return network


def draw_sweep(problem, rng):
    """Return a sweep whose values lie about the problem's own, so that some points bind and some cannot be met."""
    while True:
        vary = rng.choice(list(UNITS))
        sweep = Sweep(vary, [round(_value(problem, vary, rng), 3) for _ in range(POINTS)])
        if all(value > 0 and is_consistent(sweep.point(problem, value)) for value in sweep.values):
            return sweep


def _value(problem, vary, rng):
    if vary == "min-pressure":
        return problem.limits.get("min_pressure", 20) + rng.uniform(-6, 2)
    if vary == "max-velocity":
        return problem.limits.get("max_velocity", 1.5) * rng.uniform(0.7, 1.5)
    if vary == "source-head":
        return _source_head(problem.network) + rng.uniform(-2, 6)
    return rng.uniform(0.7, 1.15)


def _first_factor(network):
    pattern = network.nodes[SOURCE].pattern
    return network.patterns[pattern][0] if pattern else 1.0


def _source_head(network):
    """Return the head at which the source starts."""
    return network.nodes[SOURCE].elevation * _first_factor(network)
