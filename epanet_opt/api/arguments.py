"""Refuse arguments of the wrong type. Their ranges are checked where they are used."""

from collections.abc import Collection
from numbers import Integral, Real

from epanet_opt.errors import InputError


def check_run(time_limit: object, max_evaluations: object, seed: object, jobs: object) -> None:
    """Refuse settings of a search that are not numbers."""
    for name, value in (("time_limit", time_limit), ("max_evaluations", max_evaluations), ("jobs", jobs)):
        if value is not None and not isinstance(value, Real):
            raise InputError(f"{name} is {value!r}. Give a number, without quotes or a unit.")
    if not isinstance(seed, Integral):
        raise InputError(f"seed is {seed!r}. Give a whole number, without quotes.")


def check_time(at: object) -> None:
    """Refuse a time that is not text, as a number may be of hours or of seconds."""
    if at is not None and not isinstance(at, str):
        raise InputError(f'at is {at!r}. Give the time as text, such as "07:30" or "peak".')


def check_list(name: str, given: object, kinds: tuple[type, ...], example: str) -> None:
    """Refuse an argument that is not a list of things of some kinds."""
    if isinstance(given, str) or not isinstance(given, Collection) or not all(isinstance(x, kinds) for x in given):
        raise InputError(f"{name} is {given!r}. Give a list, such as {example}.")
