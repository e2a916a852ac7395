"""The standard sizing problems: their published limits and records, and where their files are."""

from dataclasses import dataclass
from pathlib import Path

from epanet_opt.epanet.engines import installed_network

EXAMPLES = Path(__file__).parents[1] / "inp_examples"

#: Minimum pressure in m, maximum velocity in m/s, and the least cost to compare with. The costs are those of
#: Wang, Guidolin, Savic and Kapelan (2015) or later records; for Fossolo and KL, the cheapest designs known to us.
PUBLISHED = {
    "two_loop": (30, None, 419_000),
    "two_reservoir": (None, None, 1_750_103),
    "bakryan": (15, None, 903_620),
    "new_york_tunnels": (None, None, 38_643_523),
    "blacksburg": (30, 2, 118_253),
    "hanoi": (30, None, 6_081_128),
    "goyang": (15, None, 177_010),
    "fossolo": (40, 1, 28_710),
    "pescara": (20, 2, 1_812_564),
    "modena": (20, 2, 2_539_438),
    "balerma": (20, None, 1_920_500),
    "exeter": (None, None, 16_272_180),
    "kl": (45, None, 7_989_987),
}
#: Their records also count the pipes that are not sized.
COUNTS_FIXED_PIPES = ("blacksburg",)

_HANOI_PRICES = [(25.4 * inches, 1.1 * inches**1.5) for inches in (12, 16, 20, 24, 30, 40)]
_BALERMA_PRICES = list(
    zip(
        (113, 126.6, 144.6, 162.8, 180.8, 226.2, 285, 361.8, 452.2, 581.8),
        (7.22, 9.10, 11.92, 14.84, 18.38, 28.60, 45.39, 76.32, 124.64, 215.85),
    )
)


@dataclass(frozen=True)
class Benchmark:
    name: str
    network: Path
    catalog: Path
    folder: Path | None = None

    @property
    def published(self) -> tuple[float | None, float | None, float | None]:
        return PUBLISHED.get(self.name, (None, None, None))

    def file(self, name: str) -> Path | None:
        return self.folder / name if self.folder and (self.folder / name).exists() else None

    def flags(self) -> list[str]:
        """Return the problem as the command line takes it."""
        pressure_m, velocity_m_s, _ = self.published
        given = {
            "--catalog": self.catalog,
            "--problem": self.file("problem.toml"),
            "--limits": self.file("limits.csv"),
            "--pipes": self.file("decisions.csv"),
            "--min-pressure": pressure_m and f"{pressure_m}m",
            "--max-velocity": velocity_m_s and f"{velocity_m_s}m/s",
        }
        return [str(word) for flag, value in given.items() if value for word in (flag, value)]


def find_benchmarks(folder: Path | None, scratch: Path) -> dict[str, Benchmark]:
    """Return the problems that need no download, and those in a folder, which take their place."""
    found = {"two_loop": Benchmark("two_loop", EXAMPLES / "two_loop/network.inp", EXAMPLES / "two_loop/catalog.csv")}
    for name, file, prices in (
        ("hanoi", "hanoi-exeter.inp", _HANOI_PRICES),
        ("balerma", "Balerma.inp", _BALERMA_PRICES),
    ):
        catalog = scratch / f"{name}.csv"
        catalog.write_text("diameter_mm,cost_per_m\n" + "".join(f"{size:.1f},{price}\n" for size, price in prices))
        found[name] = Benchmark(name, installed_network(file), catalog)
    for network in sorted(folder.glob("*/network.inp")) if folder else ():
        found[network.parent.name] = Benchmark(
            network.parent.name, network, network.with_name("catalog.csv"), network.parent
        )
    return found
