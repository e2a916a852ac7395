"""The warning for a number without a unit that is given with a WNTR model.

WNTR holds everything in SI, but a bare number is in the units in which WNTR writes its .inp: by default, US ones.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from epanet_opt.inp.document import is_number
from epanet_opt.language import joined, say
from epanet_opt.network import LinkKind, Network
from epanet_opt.schema import Section

_KEYS = {
    "pressure": ("min_pressure", "max_pressure", "required_pressure", "max_static_pressure", "surge_allowance"),
    "velocity": (
        *("min_velocity", "max_velocity", "design_velocity"),
        *("slow_velocity", "fast_velocity", "excessive_velocity"),
    ),
    "gradient": ("max_head_loss",),
    "length": (
        *("piece_length", "max_head", "price_list", "min_segment", "spacing"),
        *("tank_tolerance", "tank_reserve", "source_head"),
    ),
    "diameter": ("min_diameter", "max_diameter"),
    "flow": ("fire_flow", "fire_flow_by_tag", "fixed_flows", "max_flow", "max_pump_flow"),
}
#: The kind of quantity of each key or argument that may have a unit. That of `status` depends on the link.
KINDS = {key: kind for kind, keys in _KEYS.items() for key in keys}
_SETTING_KINDS = {LinkKind.PRV: "pressure", LinkKind.PSV: "pressure", LinkKind.PBV: "pressure", LinkKind.FCV: "flow"}


def bare_number_warnings(network: Network, problem: Section, arguments: Mapping[str, Any]) -> tuple[str, ...]:
    """Return a warning that names the unit taken for each bare number, or none if there is no such number.

    The `arguments` are quantities that were given beside the problem, and stand in place of its keys of the same name.
    """
    given = {key: value for key, value in arguments.items() if value is not None}
    taken: dict[str, str] = {}
    for key, kind, value in _quantities(network, dict(problem) | given):
        if _is_bare(value):
            number = f"{value:g}" if isinstance(value, float) else str(value).strip()
            unit = network.units.symbol(kind)
            taken.setdefault(key, say("{key} = {number} as {number} {unit}", key=key, number=number, unit=unit))
    if not taken:
        return ()
    warning = say(
        "A number without a unit is in the units of the WNTR model's .inp ({flow}), which need not be WNTR's own SI. "
        'So these were taken: {taken}. Give each its unit, as in "30m".',
        flow=network.units.flow,
        taken=joined("; ", taken.values()),
    )
    return (warning,)


def _is_bare(value: Any) -> bool:
    """Return whether a quantity is a number without a unit. Zero is the same in any."""
    text = str(value).strip().replace(",", ".")
    return is_number(text) and float(text) != 0


def _quantities(network: Network, keys: Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
    """Yield the key, the kind and the value of every quantity among some keys, and in the sections under them."""
    for key, value in keys.items():
        if key == "status":
            yield from _valve_settings(network, value)
        elif key == "price_list":
            yield from ((key, KINDS[key], head) for head, _ in value)
        elif key in KINDS:
            yield from ((key, KINDS[key], each) for each in _each(value))
        else:
            for section in _each(value):
                if isinstance(section, Section):
                    yield from _quantities(network, dict(section))


def _each(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return list(value.values())
    return list(value) if isinstance(value, tuple | list) else [value]


def _valve_settings(network: Network, by_link: Mapping[str, Any]) -> Iterator[tuple[str, str, Any]]:
    for name, value in by_link.items():
        link = network.link_index.get(name)
        if link is not None and (kind := _SETTING_KINDS.get(network.link_kind[link])):
            yield f"status.{name}", kind, value
