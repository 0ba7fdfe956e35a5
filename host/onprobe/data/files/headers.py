"""What the words in a header mean: channels, units, quantities and ids."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from onprobe.data.cells import POINT, is_number, plain_number, proven_mark

_UNITS = {
    unit: re.compile(rf"(?<![a-z])(?:{spellings})(?![a-z])")
    for unit, spellings in {
        "nm": r"nm|nanomet(?:er|re)s?",
        "cm-1": r"cm ?\^?[({]?[-−–._]1[)}]?|cm[⁻¯]¹|1 ?/ ?cm|/cm",
        "um": r"[uµμ]m|micromet(?:er|re)s?|microns?",
    }.items()
}
_LABEL = re.compile(r"(|\D*?[^\d.+-][.-]*?)((?:^[+-]?\.?)?\d+(?:[.,_']\d+|\s\d{3})*\.?(?:e[+-]?\d+)?)(.*)")
_CHANNEL_WORD = re.compile(
    r"|x|w|wl|wn|wvl|wave|wave ?(length|number)s?|lambda|λ"
    r"|spc|spec|spectra|spectrum|nir|mir|band|ch|channel|px|pixel"
)
_AXIS_WORD = re.compile(
    r"(wave|w length|wellen|longueur d|longitud de onda|nombre d.onde|raman ?shift|lambda|λ).*"
    r"|(wl|wn|wvl|x|pixels?|channel)"
)
_QUANTITY_WORDS = {
    "absorbance": r"absorbance|absorbanz|absorbancia|abs|au|log ?1 r",
    "reflectance": r"reflect|reflectance|reflection|refl",
    "transmittance": r"transmittance|transmission",
    "counts": r"counts|intensity counts",
    "kubelka_munk": r"kubelka ?munk",
    "irradiance": r"(absolute )?irradiance",
}
_VALUE_WORD = re.compile(r"|y|values?|intensity|signal|data|spectrum|a|r|t|a u")
_SIGNALS = {
    "result": r"processed|result|mean|average",
    "sample": r"(sample|target|scope|raw)( signal| counts| intensity| spectrum)?|intensity",
    "dark": r"dark( signal| counts| spectrum)?",
    "other": r"(ref|reference|white|white reference|background)( signal| counts| intensity| spectrum)?"
    r"|error|sd|std|std ?dev|standard deviation|uncertainty|photon( counts)?|status",
}
_ID_WORDS = [
    re.compile(r"id"),
    re.compile(r"(sample|spectrum|scan|lab) ?(ids?|names?|no|nr|number|code)"),
    re.compile(r"samples?|name|file ?(name)?|probe|ids|identifier|code|nr"),
]


class Label(NamedTuple):
    """A header that holds a number. Channels of one axis share a `family`: the words around the number."""

    family: tuple[str, str]
    number: str
    unit: str


@dataclass(frozen=True)
class Channels:
    """The cells of a row or a column that name channels."""

    positions: list[int]
    labels: list[Label]

    @property
    def family(self) -> tuple[str, str]:
        return self.labels[0].family

    def axis(self, decimal: str = "") -> list[float]:
        """NaN where a number is in the other notation. `decimal` settles labels such as 1,100."""
        mark = proven_mark(label.number for label in self.labels) or decimal or POINT
        return [float(plain_number(label.number, mark) or "nan") for label in self.labels]


def words(text: str) -> str:
    """Lower case, with one space for each run of punctuation."""
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def unit_named(text: str) -> str:
    text = text.casefold()
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(text)), "")


def axis_unit_named(text: str) -> str:
    return unit_named(text) or ("cm-1" if re.match(r"wave ?number|wellenzahl", words(text)) else "")


def quantity_named(text: str) -> str:
    """The quantity if the text names one and nothing else, as "Reflectance (%)" does."""
    name = words(text)
    percent = "%" in text or "percent" in name
    name = re.sub(r" (au|a u|unitless|units|1 m|m|per m)$", "", name.replace("percent", "").strip())
    if percent:
        name = {"r": "reflectance", "t": "transmittance"}.get(name, name)
    for quantity, spellings in _QUANTITY_WORDS.items():
        if re.fullmatch(spellings, name):
            return f"percent_{quantity}" if percent and quantity.endswith("tance") else quantity
    return ""


def names_axis(text: str) -> bool:
    """Whether this is the header of an axis, such as "Wavelength" or "[nm]"."""
    name = words(_without_unit(text.casefold()))
    return not re.search(r"\d", name) and bool(_AXIS_WORD.fullmatch(name) if name else unit_named(text))


def names_values(text: str) -> bool:
    """Whether a column's header says what was measured, and not which sample."""
    return bool(quantity_named(text) or _VALUE_WORD.fullmatch(words(text)))


def signal_named(text: str) -> str:
    """The part that a column plays in one measurement: "result", "sample", "dark" or "other". Empty for none."""
    if quantity := quantity_named(text):
        return "sample" if quantity == "counts" else "result"
    name = re.sub(r"^dn | (dn|unitless|counts|a ?u)$", "", words(text))
    return next((role for role, spellings in _SIGNALS.items() if re.fullmatch(spellings, name)), "")


def id_rank(text: str) -> int:
    """How surely a header names the ids: 3 for "id", down to 0."""
    name = words(text)
    return next((len(_ID_WORDS) - i for i, pattern in enumerate(_ID_WORDS) if pattern.fullmatch(name)), 0)


def is_unnamed(text: str) -> bool:
    """Whether this is the header that pandas, R or readr gives to row names."""
    return text in ("", "Unnamed: 0", "...1", "#")


def is_channel_family(family: tuple[str, str]) -> bool:
    return all(_CHANNEL_WORD.fullmatch(word) or quantity_named(word) for word in family)


def parse_label(cell: str) -> Label | None:
    text = cell.strip().casefold().replace("−", "-")
    if len(text) > 60 or not (match := _LABEL.fullmatch(text)):
        return None
    prefix, number, suffix = match.groups()
    number = number.replace("_", ".")  # MATLAB and janitor write 1100.5 as x1100_5
    if not is_number(number):
        return None
    if not prefix and not suffix:
        return Label(("", ""), number, "")
    before, after = (words(_without_unit(part).replace("%", " percent ")) for part in (prefix, suffix))
    if re.search(r"\d", after) or (suffix.strip() and not after and not unit_named(suffix)):
        return None
    return Label((before, after), number, unit_named(suffix) or axis_unit_named(prefix))


def channel_families(cells: Sequence[str]) -> list[Channels]:
    """Each group of cells that could be an axis, the likeliest first.

    Properties have numbers too (NO3, pH_1, depth_10), so unknown words need many members or wavelengths.
    """
    groups: dict[tuple[str, str], Channels] = {}
    for position, cell in enumerate(cells):
        if label := parse_label(cell):
            if label.family not in groups:
                groups[label.family] = Channels([], [])
            groups[label.family].positions.append(position)
            groups[label.family].labels.append(label)

    def weight(group: Channels) -> float:
        if len(group.labels) < 2:
            return 0
        if group.family == ("", "") or group.labels[0].unit:
            return 4.5 * len(group.labels)
        if is_channel_family(group.family):
            return 4 * len(group.labels)
        return len(group.labels) if len(group.labels) >= 8 or min(group.axis()) >= 100 else 0

    return sorted(filter(weight, groups.values()), key=weight, reverse=True)


def _without_unit(text: str) -> str:
    for pattern in _UNITS.values():
        text = pattern.sub(" ", text)
    return text
