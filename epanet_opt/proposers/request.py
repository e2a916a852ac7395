"""How the user wants a search to be made."""

from dataclasses import dataclass

from epanet_opt.errors import InputError, suggestion
from epanet_opt.search.executor import Executor

METHODS = ("auto", "search", "lp", "routes", "velocity", "gradient")


@dataclass(frozen=True)
class Request:
    method: str
    split: bool
    seed: int
    executor: Executor

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            hint = suggestion(self.method, METHODS)
            raise InputError(f"Unknown method '{self.method}'.{hint} Use {', '.join(METHODS)}.")
        if self.split and self.method not in ("auto", "lp", "search"):
            raise InputError(f"Method '{self.method}' gives one size a pipe. Use --split with auto, lp or search.")
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}. It must not be negative.")

    @property
    def is_search(self) -> bool:
        """Whether any means may be used, and not just one named method."""
        return self.method in ("auto", "search")
