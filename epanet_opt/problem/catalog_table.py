"""Find the table in a supplier's list, and tell what each of its columns holds."""

from pathlib import Path

from epanet_opt.errors import InputError
from epanet_opt.problem.bores import DIAMETERS
from epanet_opt.problem.statement import Prices
from epanet_opt.spreadsheet.sheet import REMARKS, Sheet

MAX_PRODUCTS = 250

_MONEY = r"costs?|prices?|precios?|costos?|costes?|custos?|precos?|valor|importe|pu"
_WALL = r"thickness|wall|espesor|espessura|pared|parede"
_VOCABULARY = {
    "ignored": rf"{REMARKS}|source|fuente|fonte",
    "cleaning cost": r"clean(ing)?|lining|limpieza|limpeza|revestimi?ento",
    "laying cost": r"^(\w+ )?(de )?(laying|installation|instalacion|colocacion|tendido|assentamento|instalacao)",
    "price": _MONEY,
    "pressure class": r"class|rating|clase|classe|pn|pressure|presion|pressao",
    "dimension ratio": r"^(\w+ )?(s?i?dr|rde?)(?! [0-9])|dimension(al)? ratio|relac\w+ (de )?(dimension\w*|diametro)",
    "minimum wall": rf"min(im\w+)? (\w+ )?({_WALL})|({_WALL}) (\w+ )*min(im\w+)?|^e ?min",
    "wall": rf"{_WALL}|^(e|t|esp) (mm|in|pulg|pol)",
    "sales unit": r"^(unidad|unidade|units?|unid|und|ud|un|um|u m|uom)( (de|of) \w+)?$",
    "piece length": r"length|longitud|largo|comprimento",
    "inner diameter": r"inner|internal|inside|bore|interior|interno|d?int|di|^d i|^i d (mm|in)|^id (mm|in|inch(es)?)"
    r"|(avg|average|approx) i ?d",
    "outside diameter": r"outside|outer|external|exterior|externo|d?ext|od|o d|^(dn )?d ?e( mm| in| pulg| pol)?$",
    "nominal diameter": r"nominal|dn|nps",
    "diameter": r"diameters?|diametros?|diam|dia|size|^d",
    "roughness": r"roughness|rugosidad|rugosidade|hazen|manning|^c|^ks?|chw|coeficiente",
    "material": r"material",
    "name": r"name|product|nombre|producto|nome|produto|code|codigo|descri\w+|item|^id",
}


def open_table(path: Path, keys: Prices) -> Sheet:
    priced_by_keys = keys.power_law or keys.steel or keys.column
    required = [DIAMETERS] if priced_by_keys else [DIAMETERS, ("price",)]
    table = Sheet(path, _VOCABULARY, required, "diameter_mm, cost_per_m")
    if len(table) > MAX_PRODUCTS:
        raise InputError(f"{path} has {len(table)} products; the limit is {MAX_PRODUCTS}. Leave some out.")
    return table
