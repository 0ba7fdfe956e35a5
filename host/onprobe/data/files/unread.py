"""Formats that onprobe recognises and does not read, each with the way to export it."""

import re
import zipfile
from pathlib import Path

from onprobe.data.files.read_options import NotSpectraError
from onprobe.data.files.workbook import COMPOUND_FILE, SUFFIXES, ZIP

_AS_TEXT = "export it as text or CSV"
_AS_TABLE = "save the spectra as CSV or Parquet"
_UNPACK = "unpack it first"

_BY_START = [
    (rb"Spectral Exte File", "an OMNIC series or map", "split it into .spa files in OMNIC"),
    (rb"PEPE", "a PerkinElmer .sp or .fsm file", "export it as CSV or JCAMP-DX from Spectrum"),
    (rb"AVS8\d", "an AvaSoft 8 file", "convert it to ASCII in AvaSoft"),
    (rb"WDF1", "a Renishaw WiRE file", "save it as text or SPC in WiRE"),
    (rb"NIRCAL Project", "a Büchi NIRCal project", "export it as JCAMP-DX"),
    (rb"tpl\0", "a NIRscan .dat file", "use the CSV that NIRscan's software saves beside it"),
    (rb".?Varian UV|.?Cary ", "a Cary WinUV file", "save it as CSV in WinUV"),
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file", "save it again in MATLAB with the option -v7"),
    (rb"\x89HDF\r\n|\x0e\x03\x13\x01|CDF[\x01\x02\x05]", "an HDF or netCDF file", _AS_TABLE),
    (rb"\x93NUMPY", "a NumPy array", f"{_AS_TABLE}, with the wavelengths as the header"),
    (rb"\x80[\x02-\x05][\x95c}\]]", "a Python pickle", _AS_TABLE),
    (rb"ARROW1|FEA1", "an Arrow or Feather file", _AS_TABLE),
    (rb"SQLite format 3|\0\x01\0\0Standard (Jet|ACE)", "a database", "export its spectra as CSV"),
    (rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd", "a compressed file", _UNPACK),
    (
        rb"%PDF|\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*",
        "a document or a picture",
        "export the numbers as text",
    ),
]
_BY_TEXT = [
    (r"ENVI\s*\n", "the header of an ENVI library or image", "export the spectra as ASCII"),
    (r"\s*<(\?xml|!doctype|html)", "XML or a web page", _AS_TEXT),
    (r'\s*(\[\s*)?\{\s*"', "JSON", _AS_TABLE),
    (r"ID;P.*\n+[BCFOP];[A-Z]", "a SYLK spreadsheet", "save it as .xlsx or CSV"),
    (
        r".*\n+Date/Time\tStatus\t[^\d\t]",
        "an s::can file of parameters",
        "the fingerprints are in the .FP file",
    ),
]
# Binary files without a signature of their own.
_BY_SUFFIX = [
    (r"spc", "Shimadzu's .spc", "export it as text"),
    (r"ispd|vspd|smf", "a Shimadzu LabSolutions file", "export it as text"),
    (r"jw[sb]", "a JASCO file", "export it as text or JCAMP-DX from Spectra Manager"),
    (r"[bd](sw|kn)|fb?sw", "a Cary WinUV file", "save it as CSV in WinUV"),
    (r"abs|drk|irr|ref|roh|trm", "an AvaSoft file", "convert it to ASCII in AvaSoft"),
    (r"procspec|ocv", "an Ocean SpectraSuite or OceanView file", "save it as text with a header"),
    (r"nir|cal", "a FOSS or other NIR maker's file", "export it as text or JCAMP-DX"),
    (r"a2r|bsp|dm[dst]|drd|seq", "an Agilent infrared file", "export it as SPC or CSV"),
    (r"l6[sm]|ng[sc]", "a Horiba LabSpec file", "save it as text or SPC"),
    (r"sli|img|bil|bip|bsq", "a spectral library or an image", "export the spectra as text"),
    (r"unsb?|\d\dd", "an Unscrambler file", "export it as CSV or MATLAB"),
    (r"npz", "a file of NumPy arrays", f"{_AS_TABLE}, with the wavelengths as the header"),
    (r"docx?|pptx?|odt|numbers", "a document", "save the table as .xlsx or CSV"),
    (r"zip", "a compressed folder", _UNPACK),
]


def refuse_known(path: Path, head: bytes, text: str) -> None:
    """Raise if this is a format of that kind. `text` is the start of the file, decoded."""
    is_binary = bool(re.search(r"[\0-\x08]", text.rstrip("\0"))) or head.startswith(
        (ZIP, COMPOUND_FILE, b"%PDF")
    )
    found = [entry[1:] for entry in _BY_START if is_binary and re.match(entry[0], head, re.DOTALL)]
    found += [entry[1:] for entry in _BY_TEXT if re.match(entry[0], text, re.IGNORECASE)]
    if is_binary and not _may_be_workbook(path, head):
        found += [entry[1:] for entry in _BY_SUFFIX if re.fullmatch(entry[0], path.suffix[1:].lower())]
        if head.startswith(ZIP):
            found.append(("a compressed folder", _UNPACK))
        elif head.startswith(COMPOUND_FILE):
            found.append(("an instrument's or a program's own file", _AS_TEXT))
    if found:
        name, remedy = found[0]
        raise NotSpectraError(f"{path}: {name} is not read; {remedy}")


def _may_be_workbook(path: Path, head: bytes) -> bool:
    if head.startswith(ZIP):
        try:
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
            return path.suffix.lower() in SUFFIXES
        return any(name.startswith("xl") for name in names) or (
            "content.xml" in names and path.suffix != ".odt"
        )
    return head.startswith(COMPOUND_FILE) and path.suffix.lower() in SUFFIXES
