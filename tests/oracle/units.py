"""What one unit of an .inp is in SI, with EPANET's own rounded factors."""

FOOT = 0.3048
PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "MLD": 2.4466,
    "CMH": 101.94,
    "CMD": 2446.6,
}
LPS = FOOT**3 / PER_CFS["LPS"]
US, SI = list(PER_CFS)[:5], list(PER_CFS)[5:]


class Units:
    def __init__(self, network):
        us = network.units in US
        self.flow = FOOT**3 / PER_CFS[network.units]
        self.length = FOOT if us else 1.0
        self.diameter = 0.0254 if us else 0.001
        self.pressure = FOOT / 0.4333 if us else 1.0
        self.roughness = FOOT if us and network.friction == "D-W" else 1.0
        self.emitter = self.flow / self.pressure**0.5

    def setting(self, kind):
        return self.flow if kind == "FCV" else self.pressure if kind in ("PRV", "PSV", "PBV") else 1.0

    def threshold(self, node):
        """Controls and rules compare a tank's level, or a junction's pressure."""
        return self.length if node.kind == "tank" else self.pressure
