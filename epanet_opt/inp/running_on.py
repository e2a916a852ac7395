"""A model that runs on past its duration, day after day."""

from epanet_opt.inp.editor import Editor
from epanet_opt.inp.links import is_disabled
from epanet_opt.inp.variations import set_duration
from epanet_opt.network import Network
from epanet_opt.network.model import Control
from epanet_opt.units import HOUR_S

#: The tokens of a control before its time: LINK id action AT TIME.
_BEFORE_TIME = 5


def count_repeated_controls(network: Network, duration_s: int) -> int:
    """Return about how many controls `running_on` adds."""
    timed = [control for control in network.controls if _repeats(network, control)]
    return len(timed) * (duration_s // network.times.duration_s)


def running_on(network: Network, duration_s: int) -> Network:
    """Return the model with a longer duration, and its controls AT TIME repeated with its own duration.

    Patterns wrap round by themselves, and so do controls and rules on the clock time.
    """
    editor = Editor(network)
    set_duration(editor, duration_s)
    period_s = network.times.duration_s
    rows = [row for row in editor.document.rows("CONTROLS") if not is_disabled(row)]
    set_at_start = {control.link for control in network.controls if control.trigger == "time" and control.level == 0}
    for row, control in zip(rows, network.controls, strict=True):
        if not _repeats(network, control):
            continue
        time_s = int(control.level)
        if time_s == period_s and control.link in set_at_start:
            editor.comment_out(row)  # The end of one repeat is the start of the next, whose order holds.
            continue
        for later_s in range(time_s + period_s, duration_s + 1, period_s):
            # EPANET cuts a time down to whole seconds. Each copy stays beside its control, as the last one wins.
            editor.add("CONTROLS", [*row.tokens[:_BEFORE_TIME], (later_s + 0.5) / HOUR_S], after=row)
    return editor.to_network()


def _repeats(network: Network, control: Control) -> bool:
    return control.trigger == "time" and control.level <= network.times.duration_s
