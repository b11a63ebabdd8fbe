"""`rtm10 compare`."""

import json
from pathlib import Path
from typing import Any

import click

from rtm10.analysis.maps import MapValues, mean_of_centres
from rtm10.analysis.measured import measured_tec
from rtm10.analysis.request import Request
from rtm10.archive.reader import archive_file
from rtm10.cli.helpers.assumed_site import note_assumed_site
from rtm10.cli.helpers.input_options import table_options, table_options_of
from rtm10.cli.helpers.map_options import check_one_source, download_maps, download_option
from rtm10.cli.helpers.options import FILE, FILE_OR_FOLDER, config_option
from rtm10.cli.helpers.range_options import check_range, output_option, plain_option, range_options
from rtm10.cli.helpers.terminal import notices
from rtm10.config.file import ConfigFile
from rtm10.errors import UserError
from rtm10.formats.ionex import model_notice, read_centres
from rtm10.formats.output import check_output, text_output
from rtm10.formats.results import DOUBTS, TEC
from rtm10.formats.suffixes import CSV, JSON, output_format
from rtm10.runtime.times import to_iso
from rtm10.science.comparison import Agreement, sessions
from rtm10.science.faraday import igrf_warning


@click.command()
@click.argument("source", metavar="TEC.csv", type=FILE_OR_FOLDER)
@click.argument("maps", metavar="IONEX...", nargs=-1, type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Write one JSON object instead of CSV.")
@download_option
@output_option("CSV, or JSON for .json")
@plain_option
@config_option
@range_options
@table_options(TEC)
def command(
    source: Path,
    maps: tuple[Path, ...],
    as_json: bool,
    download: bool,
    output: Path | None,
    plain: bool,
    config_file: ConfigFile,
    from_s: float | None,
    to_s: float | None,
    **given: Any,
) -> None:
    """Compare a table of TEC, or an archive's, with the GPS maps of one or several centres.

    Gives the mean and RMS of measured minus mapped TEC, smoothed over two hours, and the χ_eq
    that would make the mean zero. The table may also be netCDF or JSON Lines from rtm10.

    \b
    Example:
      rtm10 compare tec.csv codg3380.10i.Z jplg3380.10i.Z --json
    """
    check_range(from_s, to_s)
    check_one_source(maps, download)
    file_format = output_format(output, *([JSON] if as_json else [CSV, JSON]))
    if not (maps or download):
        raise UserError("give IONEX files after the table, or --download")
    config = config_file.config
    check_output(output, [config_file.path, archive_file(source), *maps])
    with notices() as notify:
        note_assumed_site(notify, config_file, [source])
        request = Request(
            sources=[source],
            table=table_options_of(given),
            setup=config.setup() if config_file.path else None,
            from_s=from_s,
            to_s=to_s,
        )
        measured, setup = measured_tec(request, plain, notify)
        if not len(measured.time_s):
            ranged = " in that range" if from_s or to_s else ""
            raise UserError(f"{source}: no row {'is plain' if plain else 'has a TEC'}{ranged}")
        for flag, count in measured.count_doubts().items():
            if count:
                notify(f"{count} values are flagged {flag}, and {DOUBTS[flag]}; --plain drops them")

        if outdated := igrf_warning(setup, measured.time_s):
            notify(outdated)

        paths = maps or download_maps(measured.time_s, setup, config.maps, notify)
        centres = read_centres(paths, setup, with_models=True)
        for first_file in (series.files[0] for series in centres.values()):
            if first_file.is_model:
                notify(f"{model_notice(first_file)}; it is left out of the mean")
        mean = mean_of_centres(centres)
        overall = mean.agreement(measured, setup)
        if overall is None:
            first, last = to_iso(measured.time_s.min()), to_iso(measured.time_s.max())
            begin_s = min(series.epochs_s[0] for series in centres.values())
            raise UserError(
                f"no map has an epoch with two hours of TEC around it; the TEC runs from {first} "
                f"to {last}, and the maps begin at {to_iso(begin_s)}"
            )
        each = {
            name: MapValues.of(series).agreement(measured, setup)
            for name, series in centres.items()
        }
        for name in [name for name, found in each.items() if found is None]:
            notify(f"the maps of {name} do not cover the measurements")
        by_session = list(filter(None, mean.by_session(measured, setup, sessions(measured.time_s))))

    by_centre = [{"maps": name} | _fields(found) for name, found in each.items() if found]
    with text_output(output) as write:
        if file_format is JSON:
            parts = {"centres": by_centre, "sessions": [_fields(found) for found in by_session]}
            write(json.dumps(_fields(overall) | parts, indent=2) + "\n")
            return
        rows = [*by_centre, {"maps": "mean"} | _fields(overall)]
        rows += [{"maps": "session"} | _fields(found) for found in by_session if by_session[1:]]
        lines: list[list[object]] = [[*rows[0]], *([*row.values()] for row in rows)]
        write("".join(",".join(map(str, line)) + "\n" for line in lines))


def _fields(found: Agreement) -> dict[str, object]:
    return {
        "from": to_iso(found.first_s),
        "to": to_iso(found.last_s),
        "n": found.n,
        "mean_tecu": round(found.mean_tecu, 3),
        "rms_tecu": round(found.rms_tecu, 3),
        "chi_eq_deg": round(found.chi_eq_deg, 2),
    }
