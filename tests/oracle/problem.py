"""A sizing problem as plain data, in metres and m³/s. The files and the oracle are both made from it."""

from dataclasses import dataclass, field

from oracle.network import Network


@dataclass
class Product:
    bore: float
    price: float
    roughness: float | None = None
    pressure_class: float | None = None
    cleaning: float | None = None


@dataclass
class PipeSet:
    ids: list
    actions: tuple = ("replace",)
    same_size: bool = False
    max_diameter: float | None = None
    price_factor: float = 1.0
    parallel_to: str | None = None  # the one pipe is a placeholder for a main beside this pipe

    def allows(self, action):
        return action in self.actions or (action == "keep" and bool({"parallel", "clean"} & set(self.actions)))


@dataclass
class Case:
    name: str
    at: int | None = None
    multiplier: float = 1.0
    fire_flow: float = 0.0
    fire_nodes: list = field(default_factory=list)
    fire_word: str | None = None  # "all" or "demand", which the file has in place of the list
    each_out: dict = field(default_factory=dict)  # for every pipe in turn, the junctions that its outage isolates
    out_of_service: list = field(default_factory=list)
    status: dict = field(default_factory=dict)
    limits: dict = field(default_factory=dict)
    # Rows map a node to any of min_pressure, max_pressure, min_head, max_head and demand.
    shared_rows: dict = field(default_factory=dict)  # in the top-level table, under the case's name
    rows: dict = field(default_factory=dict)  # in its own table
    table: str = "limits"  # or demands: the key that names its own table


@dataclass
class Pump:
    source: str
    write_as: str
    max_head: float
    price_per_m: float = 0.0
    fixed_price: float = 0.0
    price_list: list = field(default_factory=list)
    energy_price: float = 0.0
    hours_per_year: float = 0.0
    efficiency: float = 0.7


@dataclass
class Problem:
    network: Network
    catalog: list = field(default_factory=list)
    sets: list = field(default_factory=list)
    limits: dict = field(default_factory=dict)  # by their keys in the problem file; head loss in m/m
    rows: dict = field(default_factory=dict)
    demand_nodes_only: bool = False
    at: int | str | None = None  # seconds from the start, or "peak"
    tank_tolerance: float = 0.05
    min_delivery: float = 1.0
    energy_price: float | None = None  # of a kWh, for the model's own pumps
    cases: list = field(default_factory=list)
    pump: Pump | None = None
    annuity: tuple | None = None  # interest, years
    split: bool = False
    no_worse: bool = False
    max_works: int | None = None
    max_sizes: int | None = None
    telescoping: bool = False
    max_static: float | None = None
    surge: float = 0.0
    class_factor: float = 1.0
    chamber_sites: dict = field(default_factory=dict)  # each junction that may have one, with the node that feeds it
    chamber_price: float = 0.0
    features: set = field(default_factory=set)

    @property
    def sized(self):
        return {pipe: each for each in self.sets for pipe in each.ids}

    @property
    def has_classes(self):
        return any(product.pressure_class for product in self.catalog)

    def orders(self, link):
        return [case.status[link] for case in self.cases if link in case.status]

    def products(self, pipe):
        largest = self.sized[pipe].max_diameter or float("inf")
        return [product for product in self.catalog if 0 < product.bore <= largest]

    def may_leave_out(self, pipe):
        rule = self.sized[pipe]
        offered = any(product.bore == 0 for product in self.catalog) and not rule.allows("keep")
        return bool(rule.parallel_to) or (offered and "open" not in self.orders(pipe))

    def cleaned_as(self, pipe):
        diameter = self.network.links[pipe].diameter
        return next(product for product in self.catalog if abs(product.bore - diameter) <= 0.05 * diameter)
