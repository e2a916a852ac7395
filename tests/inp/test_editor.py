from helpers import CLEAN, FORMS, network
from hypothesis import given
from hypothesis import strategies as st

from epanet_opt import read_inp
from epanet_opt.inp import Editor
from epanet_opt.network import Status


def test_only_the_edited_value_changes():
    model = read_inp(FORMS / "crlf_tabs.inp")
    editor = Editor(model)
    editor.set(editor.link_rows[0], 4, 312.5)
    editor.set(editor.link_rows[1], 4, 200.0)
    assert editor.to_bytes() == model.source.replace(b"640\t250", b"640\t312.5")


def test_a_status_is_added_to_a_short_row():
    editor = Editor(read_inp(FORMS / "optional_columns_omitted.inp"))
    editor.set_pipe_status(4, "Closed")
    assert editor.to_network().status[4] == Status.CLOSED


def test_rows_keep_the_line_ends_and_new_sections_follow_what_they_use():
    editor = Editor(read_inp(FORMS / "crlf_tabs.inp"))
    editor.add("CONTROLS", ["LINK", "P5", "CLOSED", "AT", "TIME", "1:00"])
    written = editor.to_bytes()
    assert written.count(b"\n") == written.count(b"\r\n")
    assert written.index(b"[PIPES]") < written.index(b"[CONTROLS]") < written.index(b"[END]")


@given(st.lists(st.text("abñ _1", min_size=1, max_size=40), min_size=1, max_size=15))
def test_new_ids_are_unique_and_fit_epanet(names):
    editor = Editor(network(CLEAN.read_text().replace("P7", "P1_2")))
    made = [editor.new_id(name, "_2") for name in ["P1", *names, *names]]
    assert len({"P1_2", *made}) == len(made) + 1
    assert all(len(name.encode()) <= 31 and " " not in name for name in made)
