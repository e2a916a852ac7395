"""The [RULES] section."""

import math

from epanet_opt.inp.document import Document, Row, keyword
from epanet_opt.inp.links import Links, setting_factor
from epanet_opt.inp.nodes import Nodes
from epanet_opt.inp.options import read_hours
from epanet_opt.network import LinkKind, Status
from epanet_opt.network.model import Order, Premise, Relation, Rule, Variable
from epanet_opt.units import HOUR_S, Units

_CLAUSES = ("RULE", "IF", "AND", "OR", "THEN", "ELSE", "PRIORITY", "DISABLED")
_NODES, _LINKS = ("JUNC", "RESER", "TANK", "NODE"), ("PIPE", "PUMP", "VALVE", "LINK")
_RELATIONS = {
    **{"=": Relation.EQUAL, "<>": Relation.UNEQUAL, "<=": Relation.AT_MOST, ">=": Relation.AT_LEAST},
    **{"<": Relation.BELOW, ">": Relation.ABOVE, "IS": Relation.EQUAL, "NOT": Relation.UNEQUAL},
    **{"BELOW": Relation.BELOW, "ABOVE": Relation.ABOVE},
}
_STATUSES = ("OPEN", "CLOSED", "ACTIVE")
#: EPANET compares to within this, in the file's units.
_TOLERANCE = 1e-3


def split_rules(document: Document) -> list[list[Row]]:
    """Return the rows of each rule."""
    rules: list[list[Row]] = []
    for row in document.rows("RULES"):
        if keyword(row.tokens[0], "RULE") or not rules:
            rules.append([])
        rules[-1].append(row)
    return rules


def by_clause(document: Document, rows: list[Row]) -> dict[str, list[Row]]:
    """Sort a rule's rows under the word that opens their clause. AND and OR carry a clause on."""
    clauses: dict[str, list[Row]] = {word: [] for word in _CLAUSES}
    clause = "RULE"
    for row in rows:
        word = keyword(row.tokens[0], *_CLAUSES)
        carries_on = word == "AND" or (word == "OR" and clause == "IF")
        if word is None or (word in ("AND", "OR") and not (carries_on and clause in ("IF", "THEN", "ELSE"))):
            raise document.error(row, f"a rule cannot have '{row.tokens[0]}' here. Write RULE, IF, THEN in that order.")
        clause = clause if carries_on else word
        clauses[clause].append(row)
    return clauses


class RuleReader:
    def __init__(self, document: Document, units: Units, nodes: Nodes, links: Links) -> None:
        self._document, self._units, self._nodes, self._links = document, units, nodes, links

    def read(self) -> tuple[Rule, ...]:
        document = self._document
        clauses = document.each(split_rules(document), lambda rows: by_clause(document, rows))
        return tuple(document.each((each for each in clauses if each["THEN"] and not each["DISABLED"]), self._rule))

    def _rule(self, clauses: dict[str, list[Row]]) -> Rule:
        if not clauses["RULE"] or not clauses["IF"]:
            raise self._document.error(clauses["THEN"][0], "this rule lacks its RULE or its IF line. Add it.")
        return Rule(
            " ".join(clauses["RULE"][0].tokens[1:2]),
            tuple(map(self._premise, clauses["IF"])),
            tuple(map(self._order, clauses["THEN"])),
            tuple(map(self._order, clauses["ELSE"])),
            self._document.number(clauses["PRIORITY"][-1], 1, "priority") if clauses["PRIORITY"] else 0.0,
        )

    def _word(self, row: Row, column: int, what: str, *stems: str) -> str:
        word = keyword(self._document.token(row, column, what), *stems)
        if word is None:
            raise self._document.error(
                row, f"the rule has '{row.tokens[column]}' where its {what} belongs. Correct it."
            )
        return word

    def _premise(self, row: Row) -> Premise:
        subject = self._word(row, 1, "object", *_NODES, *_LINKS, "SYST")
        is_or, column = bool(keyword(row.tokens[0], "OR")), 3 if subject == "SYST" else 4
        relation = _RELATIONS[self._word(row, column, "relation", *_RELATIONS)]
        self._document.token(row, column + 1, "value")
        if subject == "SYST":
            variable, element, value, unit = self._of_system(row)
        else:
            variable, element, value, unit = self._of_node(row) if subject in _NODES else self._of_link(row)
        return Premise(is_or, variable, element, relation, value, _TOLERANCE * unit)

    def _value(self, row: Row) -> float:
        return self._document.number(row, len(row.tokens) - 1, "value")

    def _of_system(self, row: Row) -> tuple[Variable, int, float, float]:
        """These three return the variable, the element, the value in SI, and the SI value of the file's unit."""
        word, unit = self._word(row, 2, "attribute", "DEMA", "TIME", "CLOCK"), self._units.flow_m3_s
        if word == "DEMA":
            return Variable.SYSTEM_DEMAND, -1, self._value(row) * unit, unit
        seconds = int(HOUR_S * read_hours(self._document, row, row.tokens[4:6]))
        return Variable.TIME if word == "TIME" else Variable.CLOCK_TIME, -1, seconds, 0.0

    def _of_node(self, row: Row) -> tuple[Variable, int, float, float]:
        node, units = self._document.lookup(row, 2, "node", self._nodes.index), self._units
        word = self._word(row, 3, "attribute", "DEMA", "HEAD", "GRADE", "LEVEL", "PRES", "FILL", "DRAI")
        if word in ("FILL", "DRAI"):
            return Variable.FILL_TIME if word == "FILL" else Variable.DRAIN_TIME, node, self._value(row) * HOUR_S, 1.0
        if word == "DEMA":
            return Variable.DEMAND, node, self._value(row) * units.flow_m3_s, units.flow_m3_s
        unit = units.pressure_m if word == "PRES" else units.length_m
        datum_m = self._nodes.datum_m(node) if word in ("PRES", "LEVEL") else 0.0
        return Variable.HEAD, node, datum_m + self._value(row) * unit, unit

    def _of_link(self, row: Row) -> tuple[Variable, int, float, float]:
        link = self._document.lookup(row, 2, "link", self._links.index)
        word = self._word(row, 3, "attribute", "FLOW", "STAT", "SETT")
        if status := keyword(row.tokens[-1], *_STATUSES):
            return Variable.STATUS, link, Status[status], 0.0
        if word == "STAT":
            raise self._document.error(row, f"a status cannot be '{row.tokens[-1]}'. Use OPEN, CLOSED or ACTIVE.")
        unit = self._units.flow_m3_s if word == "FLOW" else setting_factor(self._links.kind[link], self._units)
        return Variable.FLOW if word == "FLOW" else Variable.SETTING, link, self._value(row) * unit, unit

    def _order(self, row: Row) -> Order:
        link = self._document.lookup(row, 2, "link", self._links.index)
        status, setting = self._links.action(link, row, 5)
        if word := keyword(row.tokens[5], *_STATUSES):
            return Order(link, Status[word])
        return Order(link, status, math.nan if self._links.kind[link] == LinkKind.PIPE else setting)
