"""Find the table in a supplier's list, and tell what each of its columns holds."""

from pathlib import Path

from epanet_opt.catalogs.bores import DIAMETERS
from epanet_opt.catalogs.class_matrix import unfold
from epanet_opt.catalogs.implied_columns import find_implied_columns, sizes_in_names
from epanet_opt.catalogs.prices import Prices
from epanet_opt.errors import InputError
from epanet_opt.spreadsheet.cells import read_grids
from epanet_opt.spreadsheet.sheet import REMARKS, NoHeaderError, Sheet

MAX_PRODUCTS = 250

_EXAMPLE = "diameter_mm, cost_per_m"
_MONEY = r"costs?|prices?|precios?|costos?|costes?|custos?|precos?|valor|importe|pu|prix|couts?"
_WALL = r"thickness|wall|espesor|espessura|pared|parede|e?paisseur|paroi"
_LAYING = "laying|installation|instalacion|colocacion|tendido|assentamento|instalacao|pose"
_SUPPLY = "supply|suministro|fornecimento|fourniture"
#: A dot stands for a letter with an accent, which an old code page turns into another.
_VOCABULARY = {
    "ignored": rf"{REMARKS}|source|fuente|fonte",
    "cleaning cost": r"clean(ing)?|lining|limpieza|limpeza|revestimi?ento|nettoyage|chemisage",
    "laying cost": rf"^(?!{_SUPPLY})(\w+ )?(de (la )?)?({_LAYING})",
    "price": _MONEY,
    "pressure class": r"class|rating|clase|classe|pn|pressure|presion|pressao|pression|pfa",
    "dimension ratio": r"^(\w+ )?(s?i?dr|rde?)(?! [0-9])|dimension(al)? ratio|relac\w+ (de )?(dimension\w*|diametro)",
    "minimum wall": rf"min(im\w+)? (\w+ )?({_WALL})|({_WALL}) (\w+ )*min(im\w+)?|^e ?min",
    "wall": rf"{_WALL}|^(e|t|esp|ep) (mm|in|pulg|pol)",
    "sales unit": r"^(unidad|unidade|unite|units?|unid|und|ud|un|um|u m|uom)( (de|of) \w+)?$",
    "piece length": r"length|longitud|largo|comprimento|longueur",
    "inner diameter": r"inner|internal|inside|bore|interior|int.?rieur|interne|interno|d?int|di|^d i"
    r"|^i d (mm|in)|^id (mm|in|inch(es)?)|(avg|average|approx) i ?d",
    "outside diameter": r"outside|outer|external|exterior|ext.?rieur|externe|externo|d?ext|od|o d"
    r"|^(dn )?d ?e( mm| in| pulg| pol)?$",
    "nominal diameter": r"nominal|dn|nps",
    "diameter": r"diameters?|diametros?|diametres?|diam|dia|size|^d",
    "roughness": r"roughness|rugosidad|rugosidade|rugosite|hazen|manning|^c|^ks?|chw|coeficiente",
    "material": r"material|materiau|matiere",
    "name": r"name|product|nombre|producto|nome|produto|nom|produit|d.?signation|libelle"
    r"|code|codigo|descri\w+|item|^id",
}


def open_table(path: Path, keys: Prices) -> Sheet:
    """Return a catalogue as a table with one row for each product."""
    priced_by_keys = keys.power_law or keys.steel or keys.column
    required = [DIAMETERS] if priced_by_keys else [DIAMETERS, ("price",)]
    # One at a time, so that a fault in a later sheet does not refuse the list.
    grids = (unfold(grid, _VOCABULARY, keys.column) for grid in read_grids(path))
    try:
        table = Sheet(path, _VOCABULARY, required, _EXAMPLE, grids=grids)
    except NoHeaderError:
        described = _sized_by_description(path)
        if described is None:
            raise
        table = described
    if len(table) > MAX_PRODUCTS:
        raise InputError(f"{path} has {len(table)} products; the limit is {MAX_PRODUCTS}. Leave some out.")
    find_implied_columns(table)
    return table


def _sized_by_description(path: Path) -> Sheet | None:
    """Return a list whose sizes stand only in descriptions such as "PE100 DN250 SDR11", with a column of them."""
    try:
        table = Sheet(path, _VOCABULARY, [("name",), ("price",)], _EXAMPLE)
    except InputError:
        return None
    for names in table.all("name"):
        if sizes := sizes_in_names(names):
            table.columns.append(sizes)
            return table
    return None
