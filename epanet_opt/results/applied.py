"""From a model with a table of diameters put into it, to its result."""

from collections.abc import Iterator

from epanet_opt.errors import listing
from epanet_opt.language import say
from epanet_opt.network import Network, Status
from epanet_opt.results.kinds import ApplyResult
from epanet_opt.results.tables import Table
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

_CHANGES = {"pipe": "text", "before": "diameter", "after": "diameter", "action": "text"}
#: A pipe that becomes this many times wider or narrower is probably in a wrong unit.
_SUSPECT_RATIO = 15


def applied_result(before: Network, after: Network, warnings: tuple[str, ...]) -> ApplyResult:
    rows = list(_changes(before, after))
    if names := listing(
        x for x, was_m, now_m, _ in rows if was_m and now_m and max(was_m / now_m, now_m / was_m) > _SUSPECT_RATIO
    ):
        warnings += (
            say("The size of {names} changes very much. Check the unit of the table's diameters.", names=names),
        )
    tables = {"changes": Table.from_rows(_CHANGES, rows)}
    return ApplyResult(network=after, units=after.units, tables=tables, warnings=(*after.warnings, *warnings))


def _changes(before: Network, after: Network) -> Iterator[tuple[str, float | None, float, str]]:
    for pipe, name in enumerate(after.pipe_ids):
        old, now_m = before.link_index.get(name), float(after.diameter_m[pipe])
        if old is None or before.diameter_m[old] < PLACEHOLDER_DIAMETER_M <= now_m:
            yield name, None, now_m, say("lay")
        elif after.status[pipe] == Status.CLOSED != before.status[old]:
            yield name, now_m, 0.0, say("leave out")
        elif now_m != before.diameter_m[old]:
            yield name, float(before.diameter_m[old]), now_m, say("resize")
        elif after.roughness[pipe] != before.roughness[old]:
            yield name, now_m, now_m, say("other roughness")
