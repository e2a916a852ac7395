"""Draw the loading cases, and the instant to design for."""

from oracle.draw_operation import dispensable, draw_order
from oracle.features import Stage, between, some
from oracle.network import HOUR, reach
from oracle.problem import Case

CASES = Stage()


def _case(problem, rng, name):
    """Return a new case, or at times the last one, so that changes meet within a case too."""
    if not problem.cases or rng.random() < 0.65:
        problem.cases.append(Case(name))
    return problem.cases[-1]


def _outlets(problem):
    return [name for name, demand in problem.network.demands(0).items() if demand >= 0]


def _hour(problem, rng):
    return rng.randrange(0, problem.network.duration + 1, HOUR)


@CASES.feature(0.15)
def fire(problem, rng):
    case = _case(problem, rng, "fire")
    case.fire_flow, case.fire_nodes = between(rng, 0.004, 0.012, 4), some(rng, _outlets(problem))


@CASES.feature(0.08)
def case_multiplier(problem, rng):
    _case(problem, rng, "growth").multiplier = rng.choice((0.4, 1.25, 1.5))


@CASES.feature(0.2)
def outage(problem, rng):
    if not (links := dispensable(problem.network)):
        return False
    _case(problem, rng, "repair").out_of_service = [rng.choice(links)]


@CASES.feature(0.08)
def case_status(problem, rng):
    if not (order := draw_order(problem, rng, [link for case in problem.cases for link in case.out_of_service])):
        return False
    _case(problem, rng, "switched").status = {order[0]: order[1]}


@CASES.feature(0.08)
def case_demands(problem, rng):
    # A case of its own: the manual does not say whether a multiplier scales these rows.
    case = Case("factory", table=rng.choice(("demands", "limits")))
    rows = case.shared_rows if rng.random() < 0.3 else case.rows
    rows |= {node: {"demand": between(rng, 0.005, 0.014, 4)} for node in some(rng, _outlets(problem))}
    problem.cases.append(case)


@CASES.feature(0.08)
def static(problem, rng):
    problem.cases.append(Case("static", multiplier=0))


@CASES.feature(0.1)
def fire_everywhere(problem, rng):
    network, word = problem.network, rng.choice(("all", "demand"))
    nodes = [name for name in network.nodes_of("junction") if word == "all" or network.nodes[name].demand > 0]
    if not nodes or len(_outlets(problem)) < len(network.nodes_of("junction")):
        return False
    problem.cases.append(Case("hydrants", fire_flow=between(rng, 0.004, 0.012, 4), fire_nodes=nodes, fire_word=word))


@CASES.feature(0.15)
def every_outage(problem, rng):
    network = problem.network
    if network.links_of("CV", "PUMP", "PRV", "PSV") or network.switches:
        return False
    case, sources = Case("outage"), network.nodes_of("reservoir", "tank")
    for pipe in network.links_of("PIPE"):
        others = [(x.start, x.end) for name, x in network.links.items() if name != pipe and x.status != "closed"]
        case.each_out[pipe] = set(network.nodes) - reach(sources, others)
    problem.cases.append(case)


@CASES.feature(0.4)
def case_at(problem, rng):
    if not problem.cases or not problem.network.duration:
        return False
    rng.choice(problem.cases).at = _hour(problem, rng)


@CASES.feature(0.2)
def at(problem, rng):
    if not problem.network.duration:
        return False
    problem.at = rng.choice(("peak", _hour(problem, rng)))
