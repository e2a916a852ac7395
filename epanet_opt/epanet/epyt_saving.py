"""The .inp of a model that is open in EPyT, with the faults of EPANET 2.3.5's saving put right.

That engine saves some values in other units or forms than it reads them in, and most to four decimals, which loses
small ones such as flows in m3/s. Each is therefore asked of the toolkit, and written over what was saved.
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from epanet_opt.errors import InputError, listing
from epanet_opt.files import decode, encode, read_bytes
from epanet_opt.inp.document import Document, Row, is_number, keyword
from epanet_opt.inp.options import OptionRows, read_hours
from epanet_opt.inp.reader import MAX_FILE_MB
from epanet_opt.inp.rules import by_clause, split_rules
from epanet_opt.units import HORSEPOWER_KW, HOUR_S

#: EPyT gives values in single precision, which holds this many digits.
_DIGITS = 7
#: One unit of the fourth decimal. A saved value is never further than this from the true one by rounding alone.
_ROUNDING = 1e-4
#: EPANET cuts a time down to whole seconds. With this much added, rounding cannot take it to the second before.
_SPARE_S = 0.25


class SavedModel:
    """The text that EPANET saved of a model, and the model to correct it by."""

    def __init__(self, model: Any, saved: bytes, name: str) -> None:
        self._model = model
        self._toolkit = model.api
        self._codes = model.ToolkitConstants
        self._document = Document(saved, name)
        self._units = OptionRows(self._document).units()
        self._tokens: dict[int, list[str]] = {}
        self._added_options: list[str] = []

    def corrected(self) -> bytes:
        """Return an .inp that reads as the model stands."""
        self._refuse_ids_with_spaces()
        self._correct_demands()
        self._correct_emitters()
        self._correct_fixed_heads()
        self._correct_links()
        self._correct_power()
        self._correct_speeds()
        self._correct_patterns()
        self._correct_curves()
        self._correct_controls()
        self._correct_rules()
        self._correct_prices()
        self._correct_options()
        return self._to_bytes()

    def _set(self, row: Row, column: int, value: float, digits: int = _DIGITS) -> None:
        tokens = self._tokens.setdefault(row.line, list(row.tokens))
        tokens[column] = f"{value:.{digits}g}"

    def _replace(self, row: Row, column: int, value: float) -> None:
        """Write the toolkit's value, unless the saved one is the same to the toolkit's precision."""
        if not math.isclose(float(row.tokens[column]), value, rel_tol=10.0 ** (1 - _DIGITS)):
            self._set(row, column, value)

    def _refine(self, row: Row, column: int, value: float) -> None:
        """Give back to a saved number the digits that rounding took. A word, such as OPEN, stays."""
        token = row.tokens[column]
        if is_number(token) and abs(float(token) - value) <= _ROUNDING:
            self._replace(row, column, value)

    def _indices(self, count_code: int) -> range:
        return range(1, self._toolkit.ENgetcount(count_code) + 1)

    def _junctions(self) -> range:
        return range(1, len(self._document.rows("JUNCTIONS")) + 1)

    def _links(self, section: str) -> Iterator[tuple[int, Row]]:
        """Return the toolkit's index and the row of each link in a section. Both run in the same order."""
        pump = self._codes.EN_PUMP
        kinds = {"PIPES": range(pump), "PUMPS": (pump,), "VALVES": range(pump + 1, self._codes.EN_PCV + 1)}[section]
        links = [link for link in self._indices(self._codes.EN_LINKCOUNT) if self._toolkit.ENgetlinktype(link) in kinds]
        return zip(links, self._document.rows(section))

    def _refuse_ids_with_spaces(self) -> None:
        """Such an ID is saved without its quotes, which moves every value in its row."""
        ids = [self._toolkit.ENgetnodeid(node) for node in self._indices(self._codes.EN_NODECOUNT)]
        ids += [self._toolkit.ENgetlinkid(link) for link in self._indices(self._codes.EN_LINKCOUNT)]
        if spaced := [name for name in ids if " " in name]:
            raise InputError(
                f"EPyT cannot save IDs with spaces: {listing(spaced)}. Rename them, or give the path of the .inp."
            )

    def _correct_demands(self) -> None:
        demands = (
            self._toolkit.ENgetbasedemand(node, category)
            for node in self._junctions()
            for category in range(1, self._toolkit.ENgetnumdemands(node) + 1)
        )
        for row, demand in zip(self._document.rows("DEMANDS"), filter(None, demands)):
            self._refine(row, 1, demand)

    def _correct_emitters(self) -> None:
        """Coefficients are saved for the file's unit of pressure, but read for a metre or a psi."""
        coefficients = (self._toolkit.ENgetnodevalue(node, self._codes.EN_EMITTER) for node in self._junctions())
        for row, coefficient in zip(self._document.rows("EMITTERS"), filter(None, coefficients)):
            self._replace(row, 1, coefficient)

    def _correct_fixed_heads(self) -> None:
        """A tank with a diameter of 0 is saved as a reservoir at its floor, without its level of water."""
        nodes = self._indices(self._codes.EN_NODECOUNT)[len(self._junctions()) :]
        reservoirs = [node for node in nodes if not self._toolkit.ENgetnodevalue(node, self._codes.EN_TANKDIAM)]
        for node, row in zip(reservoirs, self._document.rows("RESERVOIRS")):
            level = self._toolkit.ENgetnodevalue(node, self._codes.EN_TANKLEVEL)
            if abs(level) > _ROUNDING:
                self._set(row, 1, float(row.tokens[1]) + level)

    def _correct_links(self) -> None:
        codes = self._codes
        value = self._toolkit.ENgetlinkvalue
        leaks = {row.tokens[0]: row for row in self._document.rows("LEAKAGE")}
        for link, row in self._links("PIPES"):
            self._refine(row, 3, value(link, codes.EN_LENGTH))
            self._refine(row, 4, value(link, codes.EN_DIAMETER))
            self._replace(row, 5, value(link, codes.EN_ROUGHNESS))
            if leak := leaks.get(row.tokens[0]):
                self._refine(leak, 1, value(link, codes.EN_LEAK_AREA))
                self._refine(leak, 2, value(link, codes.EN_LEAK_EXPAN))
        for link, row in self._links("VALVES"):
            if not keyword(row.tokens[4], "GPV"):
                self._refine(row, 5, value(link, codes.EN_INITSETTING))

    def _correct_power(self) -> None:
        """A power that was read from a file is held, and saved, in horsepower. One set since is in the model's unit."""
        pumps = [(link, row) for link, row in self._links("PUMPS") if keyword(row.tokens[3], "POWER")]
        read_hp = {} if self._units.is_us or not pumps else self._power_as_read_hp()
        for link, row in pumps:
            power = self._toolkit.ENgetlinkvalue(link, self._codes.EN_PUMP_POWER)
            if math.isclose(power, read_hp.get(row.tokens[0], 0.0), rel_tol=10.0 ** (1 - _DIGITS)):
                power = read_hp[row.tokens[0]] * HORSEPOWER_KW
            self._replace(row, 4, power)

    def _power_as_read_hp(self) -> dict[str, float]:
        """Return, by ID, the pumps of constant power in the file that the model was opened from."""
        source = getattr(self._model, "InputFile", None)
        if not source:
            return {}
        try:
            data = read_bytes(source, MAX_FILE_MB)
        except InputError:
            raise InputError(
                f"EPANET 2.3 does not keep the unit of a pump's power, and {Path(source)}, which the EPyT model was "
                "opened from, can no longer be read to find it. Open the model again, by its full path."
            ) from None
        if not decode(data, str(source))[0].strip():  # The model was built from nothing.
            return {}
        document = Document(data, str(source))
        unit_hp = 1.0 if OptionRows(document).units().is_us else 1 / HORSEPOWER_KW
        return {
            row.tokens[0]: float(number) * unit_hp
            for row in document.rows("PUMPS")
            for word, number in zip(row.tokens[3::2], row.tokens[4::2])
            if keyword(word, "POWER") and is_number(number)
        }

    def _correct_speeds(self) -> None:
        for link, row in self._links("PUMPS"):
            if keyword(row.tokens[-2], "SPEED"):
                self._refine(row, -1, self._toolkit.ENgetlinkvalue(link, self._codes.EN_INITSETTING))

    def _correct_patterns(self) -> None:
        factors = (
            self._toolkit.ENgetpatternvalue(pattern, period)
            for pattern in self._indices(self._codes.EN_PATCOUNT)
            for period in range(1, self._toolkit.ENgetpatternlen(pattern) + 1)
        )
        places = ((row, column) for row in self._document.rows("PATTERNS") for column in range(1, len(row.tokens)))
        for (row, column), factor in zip(places, factors):
            self._refine(row, column, factor)

    def _correct_curves(self) -> None:
        points = (
            self._toolkit.ENgetcurvevalue(curve, point)
            for curve in self._indices(self._codes.EN_CURVECOUNT)
            for point in range(1, self._toolkit.ENgetcurvelen(curve) + 1)
        )
        for row, (x, y) in zip(self._document.rows("CURVES"), points):
            self._refine(row, 1, x)
            self._refine(row, 2, y)

    def _correct_controls(self) -> None:
        for control, row in enumerate(self._document.rows("CONTROLS"), 1):
            _, _, setting, node, level = self._toolkit.ENgetcontrol(control)
            self._refine(row, 2, setting)
            if node:
                self._refine(row, 7, level)
            else:
                self._keep_second(row, 5, round(level))

    def _keep_second(self, row: Row, column: int, time_s: int) -> None:
        """See that a saved time is read as a given second."""
        if int(HOUR_S * read_hours(self._document, row, [row.tokens[column]])) != time_s:
            self._set(row, column, (time_s + _SPARE_S) / HOUR_S, digits=12)

    def _correct_rules(self) -> None:
        for rule, rows in enumerate(split_rules(self._document), 1):
            clauses = by_clause(self._document, rows)
            for number, row in enumerate(clauses["IF"], 1):
                self._correct_premise(row, self._toolkit.ENgetpremise(rule, number)[-1])
            for number, row in enumerate(clauses["THEN"], 1):
                self._refine(row, -1, self._toolkit.ENgetthenaction(rule, number)[-1])
            for number, row in enumerate(clauses["ELSE"], 1):
                self._refine(row, -1, self._toolkit.ENgetelseaction(rule, number)[-1])

    def _correct_premise(self, row: Row, value: float) -> None:
        """The time to fill or drain a tank is saved as h:mm:ss, but read only as a number of hours."""
        variable = keyword(row.tokens[-3], "FILL", "DRAI", "TIME", "CLOCK")
        if variable in ("FILL", "DRAI"):
            self._set(row, -1, value / HOUR_S)
        elif variable is None:
            self._refine(row, -1, value)
        elif ":" in row.tokens[-1]:  # This is cut to the second, as EPANET cuts it. The toolkit's value is not.
            self._keep_second(row, -1, round(HOUR_S * read_hours(self._document, row, row.tokens[-1:])))
        else:
            self._keep_second(row, -1, round(value))

    def _correct_prices(self) -> None:
        pumps = {row.tokens[0]: link for link, row in self._links("PUMPS")}
        for row in self._document.rows("ENERGY"):
            if keyword(row.tokens[0], "DEMAND"):
                self._refine(row, -1, self._toolkit.ENgetoption(self._codes.EN_DEMANDCHARGE))
            elif row.tokens[:2] == ["GLOBAL", "PRICE"]:
                self._refine(row, -1, self._toolkit.ENgetoption(self._codes.EN_GLOBALPRICE))
            elif row.tokens[0] == "PUMP" and row.tokens[2] == "PRICE":
                self._refine(row, -1, self._toolkit.ENgetlinkvalue(pumps[row.tokens[1]], self._codes.EN_PUMP_ECOST))

    def _correct_options(self) -> None:
        rows = OptionRows(self._document).rows
        self._refine(rows["DEMAND"], -1, self._toolkit.ENgetoption(self._codes.EN_DEMANDMULT))
        self._refine(rows["EMIT"], -1, self._toolkit.ENgetoption(self._codes.EN_EMITEXPON))
        # That a model has no default pattern is not saved, and one called 1 would then be read as the default.
        patterns = {row.tokens[0] for row in self._document.rows("PATTERNS")}
        if "PATT" not in rows and "1" in patterns:
            self._added_options.append(f" PATTERN  {_unused('none', patterns)}\n")

    def _to_bytes(self) -> bytes:
        lines = list(self._document.lines)
        for line, tokens in self._tokens.items():
            _, semicolon, comment = lines[line].rstrip("\r\n").partition(";")
            lines[line] = " " + "\t".join(tokens) + f"\t{semicolon}{comment}".rstrip() + "\n"
        lines[self._document.headings["OPTIONS"]] += "".join(self._added_options)
        return encode("".join(lines), self._document.encoding)


def _unused(name: str, taken: Iterable[str]) -> str:
    while name in taken:
        name += "_"
    return name
