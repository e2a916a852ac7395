"""An unfinished model gets all its errors at once."""

import re

import pytest
from helpers import DEVICES, RandomTree, network, random_network
from hypothesis import given, settings
from hypothesis import strategies as st

import epanet_opt as eo

UNFINISHED = """[JUNCTIONS]
J1 10 1
J2 ten 1
J3 10 1 daily
J1 12 1
[RESERVOIRS]
R 50
[PIPES]
P1 R J1 100 100 130
P2 J1 J2 0 100 130
P3 J2 J9 100 100 130
P4 J2 J3 100 wide 130
[PUMPS]
U R J3 HEAD missing
[CONTROLS]
LINK P7 CLOSED AT TIME 2
[OPTIONS]
Units LPS
"""


def lines_at_fault(text):
    with pytest.raises(eo.InputError) as refusal:
        network(text)
    return [int(line) for line in re.findall(r"model\.inp, line (\d+):", str(refusal.value))]


def test_every_fault_is_listed_in_order():
    assert lines_at_fault(UNFINISHED) == [3, 4, 5, 10, 11, 12, 14, 16]


def test_the_list_is_cut_short():
    with pytest.raises(eo.InputError, match=r"(?s)has 80 errors.*and 30 more"):
        network(RandomTree(0, 80).text.replace(" 200 130", " ? 130"))


@given(st.sets(st.integers(0, 19), min_size=1, max_size=8))
def test_one_fault_neither_hides_nor_invents_another(pipes):
    lines = RandomTree(0, 20).text.splitlines()
    spoilt = sorted(lines.index("[PIPES]") + 1 + pipe for pipe in pipes)
    for line in spoilt:
        lines[line] = " ".join("?" if i == 1 + line % 5 else x for i, x in enumerate(lines[line].split()))
    assert lines_at_fault("\n".join(lines)) == [line + 1 for line in spoilt]


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.integers(0, 999), st.integers(0, 7), st.sampled_from(["?", "-1", "0", ";", "J1"])), min_size=2
    )
)
def test_any_damage_ends_in_a_model_or_a_message(damage):
    rows = [line.split() for line in random_network(0, devices=DEVICES).splitlines()]
    for line, column, token in damage:
        row = rows[line % len(rows)]
        row[column % len(row)] = token
    try:
        assert network("\n".join(map(" ".join, rows))).n_links
    except eo.InputError as error:
        assert "model.inp" in str(error)
