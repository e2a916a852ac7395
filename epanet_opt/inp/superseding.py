"""Taking links out of a file's controls and rules. The lines stay, as comments."""

from epanet_opt.errors import InputError
from epanet_opt.inp.document import Row
from epanet_opt.inp.editor import Editor
from epanet_opt.inp.links import is_disabled
from epanet_opt.inp.rules import by_clause, split_rules
from epanet_opt.language import say


def supersede(editor: Editor, names: set[str], for_closing: bool = False) -> list[str]:
    """Keep every control and rule from acting on some links. Return what was taken out."""
    superseded = []
    for row in editor.document.rows("CONTROLS"):
        if row.tokens[1] in names and not is_disabled(row):
            editor.comment_out(row)
            superseded.append(say("line {line}: {names}", line=row.line + 1, names=" ".join(row.tokens)))
    from_rules = (_from_rule(editor, rows, names, for_closing) for rows in split_rules(editor.document))
    return superseded + [text for text in from_rules if text]


def _from_rule(editor: Editor, rule: list[Row], names: set[str], for_closing: bool) -> str | None:
    """A rule with nothing left to do goes whole."""
    clauses = by_clause(editor.document, rule)
    going = [row for row in clauses["THEN"] + clauses["ELSE"] if row.tokens[2:3] and row.tokens[2] in names]
    if not going:
        return None
    staying = {word: [row for row in clauses[word] if row not in going] for word in ("THEN", "ELSE")}
    title = say("line {line}: {names}", line=rule[0].line + 1, names=" ".join(rule[0].tokens))
    if staying["ELSE"] and not staying["THEN"] and for_closing:  # A rule needs a THEN: give it one that does no harm.
        staying["THEN"] = [going.pop(0)]
        for column, word in ((3, "STATUS"), (5, "CLOSED")):
            editor.set(staying["THEN"][0], column, word)
    if staying["ELSE"] and not staying["THEN"]:
        raise InputError(f"{editor.document.name}, {title} would keep only its ELSE part. Split it into two rules.")
    for row in going if staying["THEN"] else rule:
        editor.comment_out(row)
    for word, rows in staying.items():
        if rows:
            editor.set(rows[0], 0, word)
    return title + say(", its actions on scheduled links") * bool(staying["THEN"])
