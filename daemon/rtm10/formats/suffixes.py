"""Choosing an output's format by its name, so that no file holds what its name denies."""

import re
from dataclasses import dataclass
from pathlib import Path

from rtm10.errors import UserError
from rtm10.formats.netcdf import dataset_class


@dataclass(frozen=True, slots=True)
class Format:
    name: str
    suffixes: tuple[str, ...]  # These choose it; the first is the one to advise.
    tolerated: tuple[str, ...] = ()  # These do not choose it, but do not deny it either.
    packable: bool = True  # Whether the name may go on with .gz.


CSV = Format("CSV", ("csv",), ("txt",))
JSON = Format("JSON", ("json",), ("txt",))
JSON_LINES = Format("JSON Lines", ("jsonl", "ndjson"), ("json", "txt"))
NETCDF = Format("netCDF", ("nc", "nc4"), ("cdf", "h5", "hdf5"), packable=False)
HTML = Format("HTML", ("html", "htm"))
TOML = Format("TOML", ("toml",), ("txt",), packable=False)

# Any other ending, such as that of night.2026-03-01 or tec.dat, promises nothing.
_PROMISES = re.compile(
    r"[ct]sv|txt|jsonl?|ndjson|xml|ya?ml|toml|x?html?|mht(ml)?|md|rst|tex|rtf|pdf|e?ps|epub|ipynb"
    r"|docx?|xls[xmb]?|pptx?|od[tsp]|svgz?|png|jpe?g|gif|webp|tiff?|bmp"
    r"|nc4?|cdf|h5|hdf[45]?|fits?|mat|np[yz]|parquet|feather|arrow|pkl|pickle|sqlite3?|db|inx|ionex"
    r"|zip|tar|tgz|gz|gzip|bz2|xz|lzma|lz4|zst|7z|rar|z"
)


def output_format(path: Path | None, *offered: Format) -> Format:
    """Return the offered format that the name asks for, or the first if it asks for none.

    A name that asks for any other is a UserError, as is netCDF without its library.
    """
    name = path.name.lower() if path else "-"
    suffix = Path(name.removesuffix(".gz")).suffix[1:]
    chosen = next((each for each in offered if suffix in each.suffixes), offered[0])
    if _PROMISES.fullmatch(suffix) and suffix not in chosen.suffixes + chosen.tolerated:
        raise UserError(f"{path}: {_advice(offered, suffix)}")
    if name.endswith(".gz") and not chosen.packable:
        raise UserError(f"{path}: {chosen.name} is not written packed; leave out .gz")
    if chosen is NETCDF:
        if name == "-":
            raise UserError("netCDF needs a file of its own; give -o FILE.nc")
        dataset_class()
    return chosen


def _advice(offered: tuple[Format, ...], suffix: str) -> str:
    endings = [f".{each.suffixes[0]}" for each in offered]
    if offered[0].packable:
        endings.append(f"{endings[0]}.gz")
    advice = (
        f"this output is {_either([each.name for each in offered])}, "
        f"so end its name in {_either(endings)}"
    )
    if HTML in offered and suffix == "pdf":
        advice += "; a browser can print it to PDF, and --figures writes each figure as one"
    return advice


def _either(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} or {words[-1]}" if words[1:] else words[0]
