"""Every design of whole sizes, and the network that each makes."""

from dataclasses import replace
from typing import NamedTuple

from oracle.layout import duty_flow
from oracle.network import PLACEHOLDER, Link, Node


class Choice(NamedTuple):
    """What is done to one pipe or group. A design is one choice from each menu."""

    pipes: tuple
    action: str  # also "leave out"
    bore: float = 0.0
    roughness: float | None = None
    price: float = 0.0  # in the cheapest class; what the pressure needs is known only after solving


def menus(problem):
    groups = [[rule.ids] if rule.same_size else [[pipe] for pipe in rule.ids] for rule in problem.sets]
    chambers = [
        [Choice((), "keep"), Choice((node,), "chamber", price=problem.chamber_price)] for node in problem.chamber_sites
    ]
    return [_menu(problem, tuple(pipes)) for each in groups for pipes in each] + chambers


def _menu(problem, pipes):
    rule, length = problem.sized[pipes[0]], sum(problem.network.links[pipe].length for pipe in pipes)
    menu = [Choice(pipes, "keep")] if rule.allows("keep") else []
    if all(map(problem.may_leave_out, pipes)):
        menu.append(Choice(pipes, "leave out"))
    if rule.allows("clean"):
        size = problem.cleaned_as(pipes[0])
        menu.append(Choice(pipes, "clean", roughness=size.roughness, price=size.cleaning * length))
    dearest_first = sorted(problem.products(pipes[0]), key=lambda product: -product.price)
    prices = {(p.bore, p.roughness): p.price * length * rule.price_factor for p in dearest_first}
    for action in filter(rule.allows, ("replace", "parallel")):
        menu += [Choice(pipes, action, *size, price) for size, price in prices.items()]
    return menu


def build(problem, design, head=0.0):
    network = replace(problem.network, nodes=dict(problem.network.nodes), links=dict(problem.network.links))
    for choice in design:
        if choice.action == "chamber":  # these come last, after any parallel mains
            _add_chamber(network, *choice.pipes, problem.chamber_sites[choice.pipes[0]])
            continue
        for pipe in choice.pipes:
            was = network.links[pipe]
            new = replace(was, diameter=choice.bore or was.diameter, roughness=choice.roughness or was.roughness)
            if choice.action == "leave out":
                network.links[pipe] = replace(was, status="closed")
                network.switches = network.switches_without({pipe})
            elif choice.action == "parallel":
                network.links[f"{pipe}_par"] = replace(new, minor_loss=0.0)
            else:
                network.links[pipe] = replace(new, status="open") if was.diameter < PLACEHOLDER else new
    if head:
        _add_head(problem, network, head)
    return network


def _add_chamber(network, node, feeder):
    outlet = f"{node}_bpc_out"
    network.nodes[outlet] = Node("junction", network.nodes[node].elevation)
    for name, link in network.links.items():
        if {link.start, link.end}.isdisjoint({feeder, f"{feeder}_bpc_out"}):
            start, end = (outlet if each == node else each for each in (link.start, link.end))
            network.links[name] = replace(link, start=start, end=end)
    network.links[f"{node}_bpc"] = Link("PRV", node, outlet, diameter=0.1, status="active", setting=0.0)


def _add_head(problem, network, head):
    source = problem.pump.source
    reservoir, outlet = network.nodes[source], f"{source}_out"
    if problem.pump.write_as == "level":
        network.nodes[source] = replace(reservoir, elevation=reservoir.elevation + head)
        return
    network.nodes[outlet] = Node("junction", reservoir.elevation)
    for name, link in network.links.items():
        start, end = (outlet if node == source else node for node in (link.start, link.end))
        network.links[name] = replace(link, start=start, end=end)
    network.links[f"{source}_pump"] = Link("PUMP", source, outlet, setting=1, curve=((duty_flow(problem), head),))
