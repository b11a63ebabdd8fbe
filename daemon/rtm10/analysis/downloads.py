"""IONEX maps from the cache, or else from their centres' servers."""

import hashlib
import http.client
import os
import time
import urllib.error
import urllib.request
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path

from rtm10 import __version__
from rtm10.config.map_templates import addresses_of, template_mistakes
from rtm10.errors import UserError
from rtm10.formats.ionex import model_notice
from rtm10.formats.ionex_file import read_map_file
from rtm10.formats.output import replacing
from rtm10.formats.table.schema import Notify
from rtm10.runtime.backoff import Backoff
from rtm10.runtime.times import to_datetime
from rtm10.science.records import Progress
from rtm10.science.setup import Setup
from rtm10.science.sky import pierce_latitude_deg

# One template a centre. Addresses within one, set off by blanks, go from the best to the worst.
_CODE = "https://download.aiub.unibe.ch/CODE"
_LONG_NAME = "_{yyyy}{ddd}0000_01D_01H_GIM.INX.gz"
_CODE_MEASURED = (
    f"{_CODE}/{{yyyy}}/COD0OPSFIN{_LONG_NAME} {_CODE}/{{yyyy}}/CODG{{ddd}}0.{{yy}}I.Z "
    f"{_CODE}/COD0OPSRAP{_LONG_NAME}"
)
_CODE_PREDICTED = f"{_CODE}/IONO/PRD/COD0OPSP0D{_LONG_NAME} {_CODE}/IONO/PRD/COD0OPSP1D{_LONG_NAME}"
_UPC = "chapman.upc.es/tomion/rapid/{yyyy}/{ddd}_{yy}{mm}{dd}.15min/uqrg{ddd}0.{yy}i.Z"
# The second address of UPC's also finds what earlier versions have cached.
DEFAULT_TEMPLATES = (_CODE_MEASURED, f"https://{_UPC} http://{_UPC}")
STATION_TEMPLATES = (f"{_CODE_MEASURED} {_CODE_PREDICTED}",)
MAX_BYTES = 64 << 20
FIRST_PAUSE_S = 1.0
_TRIES = 3
_GIVE_UP_AFTER = 3  # Addresses in a row that fail every try: a month has many days.
_BUSY_CODES = (408, 429)
_ABSENT_CODES = (403, 404, 410)  # A server that hides its listing says 403.
_SILENCE_S, _TOTAL_S = 30.0, 600.0


class _NotFetched(Exception):
    """Says why one address gave no map."""


class _Absent(_NotFetched):
    """The server has no such file, as is usual for a product that is not yet made."""


class _Transient(_NotFetched):
    """The network or the server has a fault that another try may not meet."""


def default_cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rtm10"


def fetch_maps(
    days: Iterable[date],
    templates: Sequence[str],
    cache_dir: Path,
    setup: Setup,
    notify: Notify,
    progress: Progress | None,
) -> list[Path]:
    """Fetch each centre's file for each day. A missing one is a notice; none at all, an error."""
    if mistakes := template_mistakes(templates):
        raise UserError(mistakes[0])
    # A station needs the newest days most, and a slow server may not get to the last.
    newest_first = sorted(days, reverse=True)
    wanted = [(day, addresses_of(template, day)) for day in newest_first for template in templates]
    cache_dir.mkdir(parents=True, exist_ok=True)
    fetcher = _Fetcher(cache_dir, setup)
    paths, failures = [], []
    for done, (day, addresses) in enumerate(wanted, 1):
        try:
            paths.append(fetcher.fetch(day, addresses))
        except _NotFetched as failure:
            failures.append(str(failure))
        if progress:
            progress(done / len(wanted))
    if not paths:
        raise UserError(f"no map could be downloaded: {(failures or ['no URL template'])[0]}")
    if failures:
        notify(f"{len(failures)} of {len(wanted)} maps could not be had; the first: {failures[0]}")
    if faults := fetcher.passed_over:
        notify(
            f"{len(faults)} of {len(wanted)} maps are from a later address, since a better one "
            f"failed; the first: {faults[0]}"
        )
    return paths[::-1]


class _Fetcher:
    def __init__(self, cache_dir: Path, setup: Setup) -> None:
        self._cache_dir, self._setup = cache_dir, setup
        self.passed_over: list[str] = []  # Each fault that made a later address serve.
        self._server_faults: dict[tuple[str, str], list[str]] = {}  # By scheme and host.

    def fetch(self, day: date, addresses: list[str]) -> Path:
        """Return the best that can be had, cached or not, and drop what that replaces."""
        reasons, faults = [], []
        for index, url in enumerate(addresses):
            try:
                place = self._fetch_one(day, url)
            except _NotFetched as reason:
                reasons.append(f"{url}: {reason}")
                faults += [] if isinstance(reason, _Absent) else reasons[-1:]
                continue
            self.passed_over += faults[:1]
            for worse in set(map(self._place, addresses[index:])) - {place}:
                worse.unlink(missing_ok=True)
            return place
        raise _NotFetched("; ".join(reasons))

    def _fetch_one(self, day: date, url: str) -> Path:
        place = self._place(url)
        if not place.is_file() or self._fault(place, day):
            content = self._download(url)
            with replacing(place) as partial:
                partial.write_bytes(content)
                if fault := self._fault(partial, day):
                    raise _NotFetched(fault)
        return place

    def _place(self, url: str) -> Path:
        """Return the address's path in the cache. A hash parts maps that share a name."""
        digest = hashlib.sha256(url.encode()).hexdigest()[:8]
        return self._cache_dir / f"{digest}-{url.partition('?')[0].rpartition('/')[2][:100]}"

    def _fault(self, path: Path, day: date) -> str | None:
        setup = self._setup
        try:
            file = read_map_file(path, pierce_latitude_deg(setup), setup.longitude_deg)
        except UserError as error:
            return str(error).removeprefix(f"{path}: ")
        if file.is_model:
            return model_notice(file).removeprefix(f"{path}: ")
        held = to_datetime(float(file.epochs_s.mean())).date()
        return None if held == day else f"it holds the maps of {held}"

    def _download(self, url: str) -> bytes:
        """Download an address, and try again after a fault that may pass."""
        server = url.partition("://")[0], url.split("/")[2]
        # Forgotten, unless this address fails in the same way.
        faults = self._server_faults.pop(server, [])
        if len(faults) < _GIVE_UP_AFTER:
            pauses = Backoff(FIRST_PAUSE_S, _SILENCE_S)
            for tries_left in reversed(range(_TRIES)):
                try:
                    return _transfer(url)
                except _Transient as fault:
                    if tries_left:
                        time.sleep(pauses.take_s())
                    else:
                        faults.append(str(fault))
        self._server_faults[server] = faults
        raise _NotFetched(faults[-1])


def _transfer(url: str) -> bytes:
    content, deadline_s = bytearray(), time.monotonic() + _TOTAL_S
    try:
        request = urllib.request.Request(url, headers={"User-Agent": f"rtm10/{__version__}"})
        with urllib.request.urlopen(request, timeout=_SILENCE_S) as reply:
            while block := reply.read1(1 << 16):
                content += block
                if len(content) > MAX_BYTES:
                    raise _NotFetched(f"larger than the limit, {MAX_BYTES >> 20} MiB")
                if time.monotonic() > deadline_s:
                    raise _NotFetched(f"not whole after {_TOTAL_S:g} s")
            if reply.length:  # What Content-Length promised, less what came.
                raise _Transient("the transfer was cut off")
    except urllib.error.HTTPError as error:
        error.close()
        if error.code in _ABSENT_CODES:
            raise _Absent(f"HTTP {error.code}") from None
        passing = error.code >= 500 or error.code in _BUSY_CODES
        raise (_Transient if passing else _NotFetched)(f"HTTP {error.code}") from None
    except (ValueError, http.client.InvalidURL):
        raise _NotFetched("this is not a valid address") from None
    except (OSError, http.client.HTTPException) as error:
        why = error.reason if isinstance(error, urllib.error.URLError) else type(error).__name__
        raise _Transient(f"the transfer failed ({why})") from None
    return bytes(content)
