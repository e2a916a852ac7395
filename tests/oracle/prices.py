"""Price the design that is found in a file."""

from math import inf, isclose
from statistics import linear_regression

from oracle.layout import duty_flow
from oracle.network import drawn


class NotOfferedError(Exception):
    """The file has a pipe that the problem does not offer."""


def annual(problem, price):
    if not problem.annuity:
        return price
    interest, years = problem.annuity
    return price * interest / (1 - (1 + interest) ** -years)


def head_cost(problem, head):
    pump = problem.pump
    if head < 1e-9:
        return 0.0
    price = pump.fixed_price + pump.price_per_m * head
    if pump.price_list:
        slope, start = linear_regression(*zip(*pump.price_list))
        price = start + slope * (max(head, min(pump.price_list)[0]) if start < 0 else head)
    if not pump.energy_price:
        return annual(problem, price)
    flow = drawn(problem.network.demands(problem.network.peak()))
    if pump.write_as == "pump":
        head *= (4 - (flow / duty_flow(problem)) ** 2) / 3
    return annual(problem, price) + 9.81 * flow * head * pump.hours_per_year * pump.energy_price / pump.efficiency


def cost(problem, layout, pressure):
    """`pressure` gives what the class of a main must cover. The cost is infinite if no class does."""
    _check_groups(problem, layout)
    pipes = sum(_pipe_cost(problem, layout, pipe, pressure) for pipe in problem.sized if pipe not in layout.left_out)
    return annual(problem, pipes) + head_cost(problem, layout.added_head)


def _matches(link, bore, roughness):
    return isclose(link.diameter, bore, rel_tol=1e-4) and isclose(link.roughness, roughness, rel_tol=1e-3)


def _check_groups(problem, layout):
    for rule in problem.sets:
        bores = [0 if pipe in layout.left_out else layout.network.links[pipe].diameter for pipe in rule.ids]
        if rule.same_size and not isclose(min(bores), max(bores), rel_tol=1e-4):
            raise NotOfferedError(f"the group {rule.ids} has several sizes")


def _pipe_cost(problem, layout, pipe, pressure):
    rule, was, links = problem.sized[pipe], problem.network.links[pipe], layout.network.links

    def bought(segments):
        total = 0.0
        for link in (links[name] for name in segments):
            fit = [p for p in problem.products(pipe) if _matches(link, p.bore, p.roughness or was.roughness)]
            if not fit:
                return None
            strong = [p.price for p in fit if (p.pressure_class or inf) >= pressure(segments[0])]
            total += min(strong, default=inf) * link.length * rule.price_factor
        return total

    # The same file can come of several actions, as when a pipe is replaced by its like. The cheapest counts.
    whole, ways = len(layout.segments[pipe]) == 1, []
    kept = whole and _matches(links[pipe], was.diameter, was.roughness)
    if pipe in layout.beside:
        ways.append(bought([layout.beside[pipe]]) if kept else None)
    else:
        if rule.allows("keep") and kept:
            ways.append(0.0)
        if rule.allows("replace"):
            ways.append(bought(layout.segments[pipe]))
        if rule.allows("clean") and whole and _matches(links[pipe], was.diameter, problem.cleaned_as(pipe).roughness):
            ways.append(problem.cleaned_as(pipe).cleaning * was.length)
    if not (ways := [way for way in ways if way is not None]):
        raise NotOfferedError(f"pipe {pipe} comes of no action and product on offer")
    return min(ways)
