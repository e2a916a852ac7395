"""Phrases, and the catalogues that translate them."""

import pickle
from string import Formatter

import pytest
from babel.messages.extract import extract_from_dir
from babel.messages.frontend import parse_mapping_cfg
from babel.messages.pofile import read_po
from hypothesis import given
from hypothesis import strategies as st

from epanet_opt.language import CATALOGUES, LANGUAGES, figure, joined, load_language, say


def fields(template):
    return {(name, spec) for _, name, spec, _ in Formatter().parse(template) if name}


@pytest.mark.parametrize("code", LANGUAGES[1:])
def test_a_catalogue_has_every_phrase_and_no_other(code):
    with (CATALOGUES / "babel.cfg").open() as file:
        phrases = {found[2] for found in extract_from_dir(CATALOGUES.parent, *parse_mapping_cfg(file), {"say": None})}
    with (CATALOGUES / code / "LC_MESSAGES/epanet_opt.po").open("rb") as file:
        messages = {x.id: x.string for x in read_po(file) if x.id and x.string}
    assert phrases == set(messages)
    assert [english for english, other in messages.items() if fields(english) != fields(other)] == []


def test_a_phrase_survives_joining_and_another_process():
    phrase = "1.5: " + joined("; ", [say("pressure") + " " + figure(1234.5), "pressure"]) + say("yes") * 0
    assert phrase == "1.5: pressure 1,234.50; pressure"
    assert load_language("es")(pickle.loads(pickle.dumps(phrase))) == "1.5: presión 1.234,50; pressure"


@given(st.text() | st.sampled_from(["{0}", "{a}", "{", "1,000.5", "tank"]))
def test_users_text_stays_as_it_is(text):
    assert load_language("es")(say("case {name}", name=text) + text) == f"caso {text}{text}"
