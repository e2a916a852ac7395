"""Seeded models with tanks, pumps, valves, patterns, controls and rules."""

from collections import defaultdict

import numpy as np

FOOT, INCH, GPM, PSI = 1 / 0.3048, 1 / 25.4, 15.85, 1.4216


class Town:
    """A grid fed by two pumps, with two tanks and a low zone behind a valve. Each feature is drawn by itself."""

    def __init__(self, seed):
        self.rng, self.rows = np.random.default_rng(seed), defaultdict(list)
        is_us = self.chance(0.3)
        self.m, self.mm, self.lps, self.mca = (FOOT, INCH, GPM, PSI) if is_us else (1, 1, 1, 1)
        self.add("OPTIONS", "Units", "GPM" if is_us else "LPS")
        for part in (self.grid, self.tanks, self.pumps, self.low_zone, self.times, self.controls, self.rules):
            part()

    def chance(self, share):
        return self.rng.random() < share

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def between(self, low, high, unit=1):
        return round(self.rng.uniform(low, high) * unit, 3)

    def add(self, section, *words):
        self.rows[section].append(" ".join(map(str, words)))

    def pipe(self, name, a, b, status="Open"):
        ends = (b, a) if status == "Open" and self.chance(0.4) else (a, b)
        self.add("PIPES", name, *ends, self.between(200, 700, self.m), self.between(130, 250, self.mm), 120, 0, status)

    def grid(self):
        for name, low, high in (
            ("day", 0.3, 1.7),
            ("works", 0, 2),
            ("price", 0.5, 2),
            ("speed", 0.9, 1.1),
            ("river", 0.9, 1.1),
        ):
            self.add("PATTERNS", name, *(self.between(low, high) for _ in range(self.rng.integers(3, 13))))
        for i in range(9):
            self.add(
                "JUNCTIONS",
                f"J{i}",
                self.between(0, 15, self.m),
                self.between(1, 5, self.lps),
                self.pick("day", "works"),
            )
            for j in [i - 1] * bool(i % 3) + [i - 3] * (i > 2):
                self.pipe(f"P{j}{i}", f"J{j}", f"J{i}")
        if self.chance(0.2):
            self.add("EMITTERS", "J5", self.between(0.1, 0.4, self.lps))
        if self.chance(0.15):
            self.rows["OPTIONS"] += ["Demand Model PDA", f"Required Pressure {48 * self.mca}"]

    def tanks(self):
        self.rows["CURVES"] += [
            f"shape {h * self.m} {v * self.m**3}" for h, v in ((0, 0), (2, 150), (4, 500), (7, 750))
        ]
        for name, node in (("T1", "J8"), ("T2", "J2")):
            levels = self.between(52, 54, self.m), self.between(2, 4, self.m), 0.5 * self.m, 6 * self.m
            self.add(
                "TANKS",
                name,
                *levels,
                self.between(9, 16, self.m),
                0,
                self.pick("*", "shape"),
                self.pick("NO", "NO", "YES"),
            )
            self.pipe(f"to{name}", node, name)

    def pumps(self):
        self.add("RESERVOIRS", "R", 12 * self.m, self.pick("", "river"))
        curves = [(25, 48)], [(0, 66), (22, 52), (45, 25)], [(0, 64), (10, 60), (25, 48), (50, 15)]
        self.rows["CURVES"] += [f"eff {q * self.lps} {e}" for q, e in ((5, 40), (25, 78), (45, 60))]
        self.rows["ENERGY"] += ["Global Price 0.1", "Global Efficiency 70", "Demand Charge 2"]
        for name in ("U1", "U2"):
            self.rows["CURVES"] += [f"c{name} {q * self.lps} {h * self.m}" for q, h in self.pick(*curves)]
            self.add("JUNCTIONS", f"out{name}", 0, 0)
            self.add(
                "PUMPS", name, "R", f"out{name}", "HEAD", f"c{name}", self.pick("", "", "SPEED 0.95", "PATTERN speed")
            )
            self.pipe(f"main{name}", f"out{name}", self.pick("J0", "J3"), self.pick("Open", "Open", "CV"))
            self.rows["ENERGY"] += [
                f"Pump {name} {x}" for x in ("Efficiency eff", "Pattern price", "Price 0.2") if self.chance(0.5)
            ]

    def low_zone(self):
        self.valve = self.pick("PRV", "PRV", "TCV", "FCV")
        self.add("JUNCTIONS", "L0", 0, 0)
        self.add("JUNCTIONS", "L1", 0, 2 * self.lps, "day")
        self.add("VALVES", "V", "J6", "L0", 150 * self.mm, self.valve, self.setting())
        self.pipe("low", "L0", "L1")
        if self.valve == "FCV" or self.chance(0.3):
            self.add("PIPES", "back", "J7", "L1", 900 * self.m, 60 * self.mm, 120)

    def setting(self):
        return self.between(*{"PRV": (35, 60, self.mca), "TCV": (5, 500), "FCV": (0.5, 3, self.lps)}[self.valve])

    def times(self):
        self.add("TIMES", "Duration", self.pick("12:00", "24:00", "30:00", "13:20"))
        choices = {
            "Hydraulic Timestep": ("0:20", "0:45", "2:00"),
            "Pattern Timestep": ("0:30", "2:00"),
            "Pattern Start": ("2:00", "0:20"),
            "Report Timestep": ("0:50", "3:00"),
            "Rule Timestep": ("0:05", "0:17"),
            "Start ClockTime": ("6 AM", "9:30 PM"),
        }
        self.rows["TIMES"] += [f"{key} {self.pick(*values)}" for key, values in choices.items() if self.chance(0.35)]

    def order(self):
        """Return a link, and a status or a setting for it."""
        link = self.pick("U2", "U2", "P45", "P14", "V")
        return link, {
            "U2": self.pick("OPEN", "CLOSED", self.between(0.85, 1.1)),
            "V": self.pick("OPEN", self.setting()),
        }.get(link, self.pick("OPEN", "CLOSED"))

    def controls(self):
        self.add("CONTROLS", "LINK U1 OPEN IF NODE T1 BELOW", self.between(1.5, 2.5, self.m))
        self.add("CONTROLS", "LINK U1 CLOSED IF NODE T1 ABOVE", self.between(4, 5.9, self.m))
        for _ in range(self.rng.integers(5)):
            when = self.pick(
                f"AT TIME {self.between(0, 14)}",
                f"AT CLOCKTIME {self.rng.integers(1, 12)}:15 {self.pick('AM', 'PM')}",
                f"IF NODE T2 {self.pick('ABOVE', 'BELOW')} {self.between(1, 5, self.m)}",
            )
            self.add("CONTROLS", "LINK", *self.order(), when)
        if self.chance(0.25):
            self.add("CONTROLS", "LINK P36 CLOSED IF NODE J4 ABOVE", self.between(44, 56, self.mca))

    def premise(self):
        side = self.pick("<", ">", "<=", ">=", "ABOVE", "BELOW")
        return self.pick(
            f"TANK {self.pick('T1', 'T2')} LEVEL {side} {self.between(1, 5, self.m)}",
            f"TANK T2 {self.pick('FILLTIME', 'DRAINTIME')} {side} {self.between(2, 20)}",
            f"JUNCTION J4 PRESSURE {side} {self.between(40, 55, self.mca)}",
            f"NODE J7 HEAD {side} {self.between(54, 59, self.m)}",
            f"NODE J5 DEMAND {side} {self.between(1, 5, self.lps)}",
            f"LINK {self.pick('P01', 'low', 'toT1')} FLOW {side} {self.between(1, 12, self.lps)}",
            f"PUMP U1 STATUS {self.pick('IS', 'NOT')} {self.pick('OPEN', 'CLOSED')}",
            f"VALVE V STATUS IS {self.pick('OPEN', 'ACTIVE')}",
            f"PUMP U2 SETTING {side} 0.93",
            f"SYSTEM DEMAND {side} {self.between(20, 40, self.lps)}",
            f"SYSTEM TIME {self.pick(side, '=')} {self.between(1, 12)}",
            f"SYSTEM CLOCKTIME {self.pick(side, '=')} {self.rng.integers(1, 12)} {self.pick('AM', 'PM')}",
        )

    def rules(self):
        for number in range(self.rng.integers(4)):
            self.add("RULES", "RULE", number)
            for word in ("IF", self.pick("AND", "OR"), self.pick("AND", "OR"))[: self.rng.integers(1, 4)]:
                self.add("RULES", word, self.premise())
            for word in ("THEN", *self.pick([], ["AND"], ["ELSE"])):
                link, value = self.order()
                self.add("RULES", word, "LINK", link, "STATUS" if isinstance(value, str) else "SETTING", "IS", value)
            if self.chance(0.5):
                self.add("RULES", "PRIORITY", self.rng.integers(3))

    @property
    def text(self):
        first = ("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "PATTERNS", "CURVES")
        return (
            "".join(f"[{x}]\n" + "\n".join(self.rows[x]) + "\n" for x in dict.fromkeys([*first, *self.rows]))
            + "[END]\n"
        )
