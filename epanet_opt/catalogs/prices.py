"""How a catalogue is priced: the table [prices] of a problem file."""

from typing import Annotated

from pydantic import Field

from epanet_opt.schema import Amount, NotNegative, Positive, Section, Share

Interest = Annotated[float, Field(ge=0, lt=1)]


class PowerLaw(Section):
    """Price of a metre = a * (inner diameter in mm) ** b."""

    a: Positive
    b: float = Field(ge=0, le=5)


class Steel(Section):
    price_per_kg: Positive
    working_stress_mpa: Positive
    density_kg_m3: Positive = 7850


class Prices(Section):
    #: The header of the catalogue's column to use, where it has several.
    column: str | None = None
    piece_length: Amount | None = None
    #: The share by which the bill adds to the length, before it counts whole pieces.
    waste: Share = 0
    #: Added to every product, for each metre.
    laying_per_m: NotNegative = 0
    power_law: PowerLaw | None = None
    steel: Steel | None = None
    #: With both, pipe prices become annual costs.
    interest: Interest | None = None
    life_years: Positive | None = None
