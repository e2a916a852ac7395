"""The warning for a table's columns without a unit, where the model came from WNTR and so seems to be in SI."""

from epanet_opt.language import joined, say
from epanet_opt.network import Network
from epanet_opt.spreadsheet.sheet import Sheet

#: What stands for the file's name in a model that came from WNTR.
WNTR_MODEL_NAME = "the WNTR model"


def bare_column_warnings(table: Sheet, network: Network) -> list[str]:
    """Return a warning that names the unit taken for each bare column that has been read so far."""
    if network.name != WNTR_MODEL_NAME or not table.assumed_units:
        return []
    taken = (say("'{text}' as {unit}", text=header, unit=unit) for header, unit in table.assumed_units.items())
    warning = say(
        "{name}: a column without a unit is in the units of the WNTR model's .inp ({flow}), which need not be WNTR's "
        "own SI. So these were taken: {taken}. Put the unit in each header.",
        name=table.name,
        flow=network.units.flow,
        taken=joined("; ", taken),
    )
    return [warning]
