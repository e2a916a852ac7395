"""Price the design that is found in a file."""

from math import inf, isclose
from statistics import linear_regression

from oracle.layout import duty_flow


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
    flow = max(sum(problem.network.demands(problem.network.peak()).values()), 0)
    if pump.write_as == "pump":
        head *= (4 - (flow / duty_flow(problem)) ** 2) / 3
    return annual(problem, price) + 9.81 * flow * head * pump.hours_per_year * pump.energy_price / pump.efficiency


def cost(problem, layout, pressure):
    """`pressure` gives what the class of a main must cover. The cost is infinite if no class does."""
    _check_groups(problem, layout)

    def shared(pipe):
        if not problem.sized[pipe].same_size or pipe in layout.beside:
            return pressure
        laid = [each for each in problem.sized[pipe].ids if each not in layout.left_out]
        return lambda main: max(pressure(layout.segments[each][0]) for each in laid)

    laid = [pipe for pipe in problem.sized if pipe not in layout.left_out]
    pipes = sum(_pipe_cost(problem, layout, pipe, shared(pipe)) for pipe in laid)
    return annual(problem, pipes + problem.chamber_price * len(layout.chambers)) + head_cost(problem, layout.added_head)


def _matches(link, bore, roughness):
    return isclose(link.diameter, bore, rel_tol=1e-4) and isclose(link.roughness, roughness, rel_tol=1e-3)


def _check_groups(problem, layout):
    for rule in problem.sets:
        bores = [0 if pipe in layout.left_out else layout.network.links[pipe].diameter for pipe in rule.ids]
        if rule.same_size and not isclose(min(bores), max(bores), rel_tol=1e-4):
            raise NotOfferedError(f"the group {rule.ids} has several sizes")


def _pipe_cost(problem, layout, pipe, pressure):
    rule, was, links = problem.sized[pipe], problem.network.links[pipe], layout.network.links

    def prices_per_m(link, actions, main):
        """Yield that of each action that could have made this link; replacing a pipe by its like looks like keeping."""
        if "keep" in actions and _matches(link, was.diameter, was.roughness):
            yield 0.0
        if "clean" in actions and _matches(link, was.diameter, problem.cleaned_as(pipe).roughness):
            yield problem.cleaned_as(pipe).cleaning
        for product in problem.products(pipe) if "replace" in actions else ():
            if _matches(link, product.bore, product.roughness or was.roughness):
                yield product.price * rule.price_factor if (product.pressure_class or inf) >= pressure(main) else inf

    def priced(segments, actions):
        prices = [list(prices_per_m(links[name], actions, segments[0])) for name in segments]
        if not all(prices):
            raise NotOfferedError(f"pipe {segments[0]} comes of no action and product on offer")
        return sum(min(each) * links[name].length for name, each in zip(segments, prices))

    if pipe in layout.beside:
        return priced(layout.segments[pipe], ["keep"]) + priced([layout.beside[pipe]], ["replace"])
    return priced(layout.segments[pipe], list(filter(rule.allows, ("keep", "clean", "replace"))))
