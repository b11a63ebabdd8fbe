"""A netCDF file's global attributes: those of CF and ACDD, the citation and the provenance."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from rtm10 import __version__
from rtm10.formats.provenance import Provenance, attributes_of
from rtm10.runtime.times import to_iso
from rtm10.science.faraday import k_tecu_per_deg
from rtm10.science.records import Span
from rtm10.science.sky import pierce_latitude_deg

_KEYWORDS = "ionosphere, total electron content, TEC, Faraday rotation, radio polarimetry"
_ABOUT = (
    "The ionosphere's total electron content is found from the Faraday rotation of the Galaxy's "
    "polarised radio emission at the north celestial pole."
)
_SETTINGS = (
    "Settings have the names of rtm10's configuration, and their values at the last row. Any that "
    "changed is named in changed_settings, and NAME_history has its values, with times by the "
    "station's clock."
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Description:
    title: str
    level: str  # How far the rows are from the raw readings.
    command: str  # That made the file, without folders.
    citation: Mapping[str, str] = field(default_factory=dict)  # The configuration's table.


def global_attributes(
    description: Description, provenance: Provenance, span: Span | None, step_s: float
) -> dict[str, object]:
    """`span` is from the first row to the last, or None; `step_s` is their usual distance, or 0."""
    now, setup = to_iso(round(time.time())), provenance.setup
    title = description.title + (f", station {provenance.station}" if provenance.station else "")
    title += " (SIMULATED)" if provenance.simulated else ""
    south_deg, north_deg = sorted([setup.latitude_deg, pierce_latitude_deg(setup)])
    longitude_deg, east_deg = setup.longitude_deg, math.remainder(setup.longitude_deg, 360)
    attributes: dict[str, object] = {
        "Conventions": "CF-1.11, ACDD-1.3",
        "featureType": "timeSeries",
        "title": title,
        "summary": f"{title}. {_ABOUT}",
        "keywords": _KEYWORDS,
        "source": f"rtm10 {__version__}",
        "history": f"{now} rtm10 {__version__}: {description.command}",
        "date_created": now,
        "processing_level": description.level,
        "references": "E. N. Vinyaikin, Measurements of total electron content of the ionosphere "
        "by the radioastronomy Faraday method (2012)",
        "comment": " ".join([*provenance.remarks, _SETTINGS]),
        **description.citation,
        # The site and the pierce point.
        "geospatial_bounds": f"MULTIPOINT (({south_deg} {east_deg}), ({north_deg} {east_deg}))",
        "geospatial_bounds_crs": "EPSG:4326",
        "geospatial_lat_min": south_deg,
        "geospatial_lat_max": north_deg,
        "geospatial_lat_units": "degrees_north",
        "geospatial_lon_min": longitude_deg,
        "geospatial_lon_max": longitude_deg,
        "geospatial_lon_units": "degrees_east",
    }
    if doi := description.citation.get("doi"):
        link = f"https://doi.org/{doi}"
        attributes |= {"id": doi, "naming_authority": "org.doi", "metadata_link": link}
    if span:
        first_s, last_s = span
        attributes |= {
            "time_coverage_start": to_iso(first_s),
            "time_coverage_end": to_iso(last_s),
            "time_coverage_duration": _duration(last_s - first_s),
        }
        if step_s:
            attributes["time_coverage_resolution"] = _duration(step_s)
        if setup.k_tecu_per_deg is None:
            attributes["igrf_k_tecu_per_deg"] = float(k_tecu_per_deg(setup, last_s))
    # A file's name need not be UTF-8, but an attribute must.
    return {
        key: value.encode(errors="replace").decode() if isinstance(value, str) else value
        for key, value in (attributes | attributes_of(provenance)).items()
    }


def _duration(span_s: float) -> str:
    return f"PT{span_s:.3f}".rstrip("0").rstrip(".") + "S"
