"""Rules, read into SI."""

import pytest
from helpers import clean_with, network

from epanet_opt.errors import InputError
from epanet_opt.network import Status
from epanet_opt.network.model import Order, Relation, Variable

RULES = """[RULES]
RULE night
IF SYSTEM CLOCKTIME >= 10:30 PM
OR JUNCTION J1 PRESSURE BELOW 20
AND LINK P2 FLOW <= 5
THEN PIPE P3 STATUS IS CLOSED
AND PIPE P4 SETTING IS 0
ELSE PIPE P3 STATUS IS OPEN
PRIORITY 3
RULE off
IF SYSTEM TIME = 1
THEN PIPE P5 STATUS IS CLOSED
DISABLED"""


def test_a_rule_in_si():
    (rule,) = network(clean_with(RULES)).rules
    assert [(x.is_or, x.variable, x.element, x.relation, x.value) for x in rule.premises] == [
        (False, Variable.CLOCK_TIME, -1, Relation.AT_LEAST, 81_000),
        (True, Variable.HEAD, 0, Relation.BELOW, 51.5),
        (False, Variable.FLOW, 1, Relation.AT_MOST, pytest.approx(0.005, rel=1e-4)),
    ]
    assert rule.then == (Order(2, Status.CLOSED), Order(3, Status.CLOSED))
    assert (rule.otherwise, rule.priority) == ((Order(2, Status.OPEN),), 3)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [("J1", "J9", "node J9"), ("BELOW", "UNDER", "'UNDER' where its relation"), ("PRIORITY", "WHEN", "'WHEN' here")],
)
def test_a_wrong_rule_names_its_line(right, wrong, cause):
    with pytest.raises(InputError, match=rf"line \d+.*{cause}"):
        network(clean_with(RULES.replace(right, wrong)))
