"""Draw what may be bought: the catalogue, the pipes and their actions, and added head."""

from dataclasses import replace
from functools import partial
from math import prod

from oracle.designs import menus
from oracle.features import Stage, between, some
from oracle.network import PIPES, reach
from oracle.problem import PipeSet, Product, Pump

SIZING = Stage()
MOST_DESIGNS = 200
BORES = (0.08, 0.1, 0.125, 0.15, 0.2, 0.25)
NEW_ROUGHNESS = {"H-W": (125, 150, 0), "D-W": (0.01, 0.2, 3), "C-M": (0.009, 0.011, 4)}
UNRATED = 1.0  # stands for the lower class until the pressures are known; twice it for the higher


def offer(problem, rng):
    bores = sorted(rng.sample(BORES, rng.randint(3, 5)))
    problem.catalog = [Product(bore, round(700 * bore**1.5 * rng.uniform(0.9, 1.1), 2)) for bore in bores]
    pipes = problem.network.links_of(*PIPES)
    problem.sets = [PipeSet([pipe]) for pipe in rng.sample(pipes, rng.randint(2, min(4, len(pipes))))]


def trim(problem, rng):
    """Drop sizes until the designs are few. Return whether that was enough."""
    while prod(map(len, menus(problem))) > MOST_DESIGNS * (1 + len(problem.chamber_sites)):
        needed = {problem.cleaned_as(pipe).bore for pipe, rule in problem.sized.items() if rule.allows("clean")}
        bores = sorted({product.bore for product in problem.catalog} - {0})
        if len(bores) <= 2 or not (spare := [bore for bore in bores[1:] if bore not in needed]):
            return False
        bore = rng.choice(spare)
        problem.catalog = [product for product in problem.catalog if product.bore != bore]
    return True


def _new_pipes(problem):
    return [rule for rule in problem.sets if rule.actions == ("replace",) and not rule.parallel_to]


def _is_plain(problem, pipe):
    link = problem.network.links[pipe]
    return (link.kind, link.status) == ("PIPE", "open") and not problem.network.orders(pipe)


@SIZING.feature(0.1)
def uneven_prices(problem, rng):
    a, b = rng.sample(problem.catalog, 2)
    a.price, b.price = b.price, a.price


@SIZING.feature(0.3)
def own_roughness(problem, rng):
    for product in problem.catalog:
        product.roughness = between(rng, *NEW_ROUGHNESS[problem.network.friction])


def _action(action, problem, rng):
    rules = [rule for rule in problem.sets if action != "parallel" or _is_plain(problem, rule.ids[0])]
    if not rules:
        return False
    if action == "clean":
        own_roughness(problem, rng)
        for product in problem.catalog:
            product.cleaning = round(product.price * rng.uniform(0.15, 0.5), 2)
    for rule in some(rng, rules):
        alone = action != "keep" and rule.actions == ("replace",) and rng.random() < 0.5
        rule.actions = (action,) if alone else (*rule.actions, action)
        if action == "clean":
            problem.network.links[rule.ids[0]].diameter = rng.choice(problem.catalog).bore * rng.choice((1, 1.02))


for _name in ("keep", "parallel", "clean"):
    SIZING.feature(0.14, _name)(partial(_action, _name))


@SIZING.feature(0.1)
def group(problem, rng):
    # In a file, a closed member could not be told from one that is left out.
    rules = [rule for rule in _new_pipes(problem) if problem.network.links[rule.ids[0]].status == "open"]
    if len(rules) < 2:
        return False
    first, second = rng.sample(rules, 2)
    first.ids, first.same_size = first.ids + second.ids, True
    problem.sets.remove(second)


def _placeholder(status, problem, rng):
    pipes = [pipe for rule in _new_pipes(problem) for pipe in rule.ids if problem.network.links[pipe].status == "open"]
    if not (pipes := [pipe for pipe in pipes if status == "open" or _is_plain(problem, pipe)]):
        return False
    for pipe in some(rng, pipes, 4):
        problem.network.links[pipe].diameter, problem.network.links[pipe].status = 1e-7, status


for _name in ("open", "closed"):
    SIZING.feature(0.08, f"{_name}_placeholder")(partial(_placeholder, _name))


@SIZING.feature(0.12)
def parallel_to(problem, rng):
    links = problem.network.links
    pipes = [pipe for pipe in links if pipe not in problem.sized and _is_plain(problem, pipe)]
    if not pipes or len(problem.sized) == 4 or any(case.each_out for case in problem.cases):
        return False
    pipe = rng.choice(pipes)
    links[f"{pipe}_twin"] = replace(links[pipe], diameter=1e-7, status=rng.choice(("open", "closed")))
    problem.sets.append(PipeSet([f"{pipe}_twin"], parallel_to=pipe))


@SIZING.feature(0.08)
def max_diameter(problem, rng):
    rng.choice([rule for rule in problem.sets if not rule.parallel_to]).max_diameter = problem.catalog[-2].bore + 0.001


@SIZING.feature(0.08)
def price_factor(problem, rng):
    if not (rules := [rule for rule in problem.sets if not rule.allows("clean") and not rule.parallel_to]):
        return False
    rng.choice(rules).price_factor = between(rng, 0.7, 1.6)


def has_static_pressure(network):
    """Leave out pumps with no plain shut-off head, and those whose head can come round to their own inlet."""
    inner = [(x.start, x.end) for x in network.links.values() if x.kind != "PUMP"]
    inner = [ends for ends in inner if all(network.nodes[end].kind == "junction" for end in ends)]
    pumps = [network.links[name] for name in network.links_of("PUMP")]
    for pump in pumps:
        others = [(x.start, x.end) for x in pumps if (x.start, x.end) != (pump.start, pump.end)]
        if not pump.curve or (len(pump.curve) > 1 and pump.curve[0][0]):
            return False
        if pump.start in reach([pump.end], inner + others):
            return False
    return True


def _classes(narrowing, problem, rng):
    if problem.has_classes or not has_static_pressure(problem.network):
        return False
    for product in list(problem.catalog):
        product.pressure_class = UNRATED
        bore, price = round(product.bore * narrowing, 4), round(product.price * rng.uniform(1.2, 1.5), 2)
        problem.catalog.append(replace(product, bore=bore, price=price, pressure_class=2 * UNRATED))


SIZING.feature(0.12, "classes_of_one_bore")(partial(_classes, 1))
SIZING.feature(0.08, "classes_of_other_bores")(partial(_classes, 0.9))


@SIZING.feature(0.14)
def size_zero(problem, rng):
    if any(problem.network.links[pipe].kind == "CV" for rule in _new_pipes(problem) for pipe in rule.ids):
        return False
    problem.catalog.append(replace(problem.catalog[-1], bore=0.0, price=0.0))


@SIZING.feature(0.08)
def annuity(problem, rng):
    problem.annuity = between(rng, 0.04, 0.12), rng.randint(10, 40)


def _single_source(problem):
    return len(problem.network.nodes_of("reservoir", "tank")) == 1


def _added_head(write_as, problem, rng):
    source = problem.network.nodes["R1"]
    # The manual does not say which flow counts at an instant off the peak.
    unclear = isinstance(problem.at, int)
    lifts_water = sum(problem.network.demands(problem.network.peak()).values()) > 1e-3
    if (
        problem.pump
        or unclear
        or not lifts_water
        or source.pattern
        or (write_as == "pump" and not _single_source(problem))
    ):
        return False
    lowered = between(rng, 5, 30)
    source.elevation -= lowered
    problem.pump = Pump("R1", write_as, round(lowered + rng.uniform(3, 25), 1), between(rng, 100, 2500))


SIZING.feature(0.14, "added_pump")(partial(_added_head, "pump"))
SIZING.feature(0.08, "added_level")(partial(_added_head, "level"))


@SIZING.feature(0.35)
def fixed_price(problem, rng):
    if not problem.pump or not _single_source(problem):
        return False
    problem.pump.fixed_price = between(rng, 1000, 20_000)


@SIZING.feature(0.5)
def price_list(problem, rng):
    if not (pump := problem.pump) or pump.fixed_price or not _single_source(problem):
        return False
    offset = rng.uniform(-8, 10)  # below zero, so is the start of the line
    pump.price_list = [(h, round(pump.price_per_m * (h + offset + rng.uniform(-1, 1)))) for h in (12, 25, 50)]
    pump.price_per_m = 0.0


@SIZING.feature(0.35)
def energy(problem, rng):
    if not problem.pump or not _single_source(problem):
        return False
    annuity(problem, rng)
    problem.pump.energy_price, problem.pump.hours_per_year = between(rng, 0.05, 0.3), rng.randint(500, 4000)
    problem.pump.efficiency = between(rng, 0.6, 0.85)


@SIZING.feature(0.22)
def split(problem, rng):
    problem.split = True


@SIZING.feature(0.3)
def own_pumping(problem, rng):
    if problem.pump or problem.at is not None or not problem.network.links_of("PUMP"):
        return False
    annuity(problem, rng)
    problem.energy_price = between(rng, 0.05, 0.5)


@SIZING.feature(0.4)
def min_delivery(problem, rng):
    if len(problem.network.nodes_of("reservoir", "tank")) < 2:
        return False
    problem.min_delivery = rng.choice((0, 0.5, 0.9))


@SIZING.feature(0.6)
def chambers(problem, rng):
    """Make a tree steep, and offer chambers at some of its junctions."""
    network, feeder = problem.network, {"R1": None}
    is_plain = _single_source(problem) and len(network.links) == len(network.nodes) - 1 and not problem.pump
    if not is_plain or network.links_of("PUMP", "PBV", "PSV") or min(network.demands(0).values()) < 0:
        return False
    for node in (queue := ["R1"]):
        for link in network.links.values():
            if (
                node in (link.start, link.end)
                and (other := link.end if link.start == node else link.start) not in feeder
            ):
                if link.kind != "PIPE" and other != link.end:
                    return False
                feeder[other] = node
                queue.append(other)
    at_devices = {end for link in network.links.values() if link.kind not in PIPES for end in (link.start, link.end)}
    if not (sites := sorted(set(feeder.values()) - at_devices - {"R1", None})):
        return False
    for node in queue[1:]:
        network.nodes[node].elevation = round(network.nodes[feeder[node]].elevation - rng.uniform(15, 45), 2)
    problem.chamber_sites = {node: feeder[node] for node in some(rng, sites, 3)}
    problem.chamber_price = between(rng, 200, 4000)


@SIZING.feature(0.4)
def class_allowances(problem, rng):
    if not problem.has_classes:
        return False
    problem.surge, problem.class_factor = rng.choice(((between(rng, 5, 30), 1), (0, 1.25), (10, 1.1)))
