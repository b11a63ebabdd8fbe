"""The configuration's keys. docs/configuration.md is generated from these descriptions."""

import ipaddress
import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from rtm10.runtime.clock import Clock, ScaledClock, SystemClock
from rtm10.science.setup import Setup

STATION_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
_PAPER = Setup()


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    """Take a relative path from the file's folder, not from where the command is run."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a zero byte")
    try:
        return Path((info.context or {}).get("folder", "")) / path.expanduser()
    except RuntimeError:
        raise ValueError("the name after ~ is no user's; for your own home, write ~/") from None


FilePath = Annotated[Path, Field(strict=False), AfterValidator(_beside_the_file)]


class Section(BaseModel):
    # Strict, so that `true` or "16" is never quietly taken for a number.
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class SiteConfig(Section):
    latitude_deg: float = Field(
        _PAPER.latitude_deg, gt=0, le=90, description="Geodetic; the pole must be in view."
    )
    longitude_deg: float = Field(
        _PAPER.longitude_deg, ge=-180, le=360, description="East is positive."
    )
    height_m: float = Field(_PAPER.height_m, ge=-500, le=9000, description="Above the ellipsoid.")


class InstrumentConfig(Section):
    frequency_mhz: float = Field(
        _PAPER.frequency_mhz, ge=10, le=10000, description="Centre of the band."
    )
    bandwidth_mhz: float = Field(_PAPER.bandwidth_mhz, gt=0, description="Width of the band.")
    period_s: float = Field(_PAPER.period_s, ge=20, le=3600, description="T, one turn of the feed.")
    tau_s: float = Field(_PAPER.tau_s, gt=0, le=300, description="The RC time constant.")
    noise_k: float = Field(_PAPER.noise_k, gt=0, description="RMS noise at the RC output.")
    directivity: float = Field(_PAPER.directivity, gt=0, description="D of the main beam.")
    kelvin_per_mv: float | None = Field(
        None, gt=0, description="The scale until a calibration on Cas A sets it."
    )


class SkyConfig(Section):
    chi_eq_deg: float | None = Field(
        None, description="The pole's position angle; by default, from the frequency."
    )
    chi_eq_sigma_deg: float = Field(_PAPER.chi_eq_sigma_deg, ge=0, description="Its uncertainty.")
    t_bp_k: float | None = Field(
        None, gt=0, description="The pole's polarised brightness; by default, from the frequency."
    )
    k_tecu_per_deg: float | None = Field(
        None, gt=0, description="K; by default, from IGRF for the site, frequency and date."
    )
    shell_height_km: float = Field(
        _PAPER.shell_height_km, ge=100, le=2000, description="Height of the thin shell."
    )


class TrackerConfig(Section):
    tec_hint_tecu: float | None = Field(
        None,
        ge=0,
        le=500,
        description="A rough TEC at the first start with this value, to pick the 180° branch.",
    )
    spurious_q_k: float | None = Field(None, description="Q of a known spurious vector.")
    spurious_u_k: float | None = Field(None, description="U of that vector.")

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.spurious_q_k is None) != (self.spurious_u_k is None):
            raise ValueError("give both spurious_q_k and spurious_u_k, or neither")
        return self


class AcquisitionConfig(Section):
    between_marks: bool = Field(
        True, description="Read between the 45° marks too; false leaves the paper's 8 readings."
    )
    interval_s: float = Field(
        1.0, ge=0.1, le=5, description="Time between those readings, and between angle checks."
    )
    angle_tolerance_deg: float = Field(
        1.0,
        gt=0,
        le=10,
        description="An angle this far from its prediction is a glitch. At least 2 synchro counts.",
    )
    rotation: Literal["increasing", "decreasing"] = Field(
        "increasing", description="Which way the position angle should run."
    )
    signal_sign: Literal[1, -1] = Field(
        1, description="-1 if the voltmeter's leads are reversed, so that more power reads less."
    )
    spin_up_s: float = Field(
        20.0, ge=1, le=600, description="A feed that is not up to speed by then has a fault."
    )
    settle_taus: float = Field(
        6.0, ge=0, le=50, description="RC time constants to wait once the feed turns steadily."
    )
    feed_retries: int = Field(
        3, ge=0, description="Restarts after a feed fault before the daemon waits for `reset`."
    )
    autostart: bool = Field(True, description="Observe at start-up; false waits for `start`.")


class ArchiveConfig(Section):
    data_dir: FilePath = Field(Path("/var/lib/rtm10"), description="Holds the archive.")
    retention_days: float | None = Field(
        None,
        ge=1,
        description="Keep the raw readings of so many days of observing; by default, all.",
    )
    low_space_mb: float = Field(500.0, ge=0, description="Raise an alarm below this free space.")


class MqttConfig(Section):
    host: str = Field("127.0.0.1", min_length=1, description="The broker's name or IP address.")
    port: int = Field(1883, ge=1, le=65535, description="Its port; usually 8883 with TLS.")
    username: str | None = Field(None, description="The account at the broker.")
    password_file: FilePath | None = Field(None, description="A file that holds its password.")
    password_credential: str | None = Field(
        None, description="The name of a systemd credential that holds the password instead."
    )
    tls: bool = Field(False, description="Encrypt, and verify the broker's certificate and name.")
    ca_file: FilePath | None = Field(None, description="Trust this authority, not the system's.")
    cert_file: FilePath | None = Field(None, description="A client certificate.")
    key_file: FilePath | None = Field(None, description="Its unencrypted private key.")
    key_credential: str | None = Field(
        None, description="The name of a systemd credential that holds the key instead."
    )
    allow_commands: bool = Field(False, description="Obey commands that change anything.")
    read_back: bool = Field(
        True, description="Count a result as delivered only once the broker has passed it back."
    )

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        if not set(host) & set("[]:/"):
            return host
        bare = host[1:-1] if host[0] + host[-1] == "[]" else host
        try:
            ipaddress.IPv6Address(bare)
        except ValueError:
            raise ValueError("give only a name or an address; the port goes in port") from None
        return bare

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        has_key = self.key_file or self.key_credential
        mistakes = {
            "ca_file and cert_file need tls = true": not self.tls
            and (self.ca_file or self.cert_file),
            "a key needs cert_file": has_key and not self.cert_file,
            "a password needs username": not self.username
            and (self.password_file or self.password_credential),
        }
        if found := [message for message, wrong in mistakes.items() if wrong]:
            raise ValueError("; ".join(found))
        return self


class ClockConfig(Section):
    trusted: bool = Field(
        False, description="Trust the system clock even if the kernel calls it unsynchronised."
    )
    start: AwareDatetime | None = Field(
        None, description="Simulate time from this moment; all data is then marked simulated."
    )
    speed: float = Field(1.0, gt=0, le=5000, description="Simulated seconds in a real second.")
    anchor: AwareDatetime | None = Field(
        None, description="The real moment at which simulated time read `start`; by default, now."
    )

    @model_validator(mode="after")
    def _simulated_only(self) -> Self:
        if self.start is None and (self.speed != 1 or self.anchor):
            raise ValueError("speed and anchor need start")
        return self

    def build(self) -> Clock:
        if self.start is None:
            return SystemClock()
        anchor_s = self.anchor.timestamp() if self.anchor else None
        return ScaledClock(self.start.timestamp(), self.speed, anchor_s)


class MapsConfig(Section):
    folder: FilePath | None = Field(
        None,
        description="The daemon uses the IONEX files here; by default, maps in archive.data_dir.",
    )
    cache_dir: FilePath | None = Field(
        None, description="Keeps downloaded maps; by default, rtm10 in the user's cache folder."
    )
    url_templates: list[str] | None = Field(
        None, description="Where to download maps, one template a centre; see maps.md."
    )


class DailyConfig(Section):
    backup_dir: FilePath | None = Field(
        None,
        description="An existing folder, best on another disk; by default, backups in "
        "archive.data_dir.",
    )
    keep_backups: int = Field(3, ge=1, description="How many of the newest backups stay there.")
    report_dir: FilePath | None = Field(
        None,
        description="An existing folder for each day's report; by default, reports in "
        "archive.data_dir.",
    )


class CitationConfig(Section):
    creator_name: str | None = Field(
        None, description="Who made the data. This table goes into netCDF files."
    )
    creator_email: str | None = Field(None, description="Where to write to them.")
    creator_url: str | None = Field(None, description="Their web page.")
    institution: str | None = Field(None, description="Where the data was made.")
    license: str | None = Field(None, description="The terms of its use, like CC-BY-4.0.")
    doi: str | None = Field(None, description="The data set's DOI, like 10.5281/zenodo.123.")

    @field_validator("doi")
    @classmethod
    def _bare_doi(cls, doi: str) -> str:
        bare = re.sub(r"^(https?://(dx\.)?doi\.org/|doi:)", "", doi.strip(), flags=re.IGNORECASE)
        if not re.fullmatch(r"10\.[\d.]{4,}/\S+", bare):
            raise ValueError("should be a DOI, like 10.5281/zenodo.123")
        return bare

    def stated(self) -> dict[str, str]:
        return {key: text for key, text in self if text and text.strip()}


DeviceTable = dict[str, Any]  # Checked by its driver's own settings: see `devices`.


class Config(Section):
    station: str = Field(
        "rtm10", pattern=STATION_PATTERN, description="The name in the topics `rtm10/<station>/`."
    )
    site: SiteConfig = SiteConfig()
    instrument: InstrumentConfig = InstrumentConfig()
    sky: SkyConfig = SkyConfig()
    tracker: TrackerConfig = TrackerConfig()
    acquisition: AcquisitionConfig = AcquisitionConfig()
    archive: ArchiveConfig = ArchiveConfig()
    mqtt: MqttConfig = MqttConfig()
    clock: ClockConfig = ClockConfig()
    maps: MapsConfig = MapsConfig()
    daily: DailyConfig = DailyConfig()
    citation: CitationConfig = CitationConfig()
    feed: DeviceTable | None = None
    synchro: DeviceTable | None = None
    voltmeter: DeviceTable | None = None
    switches: DeviceTable | None = None

    @property
    def maps_folder(self) -> Path:
        return self.maps.folder or self.archive.data_dir / "maps"

    @property
    def lacks_zero(self) -> bool:
        """Whether nobody has given the synchro's zero, so that 0 is only assumed."""
        return "zero_deg" not in (self.synchro or {})

    def setup(self) -> Setup:
        return Setup(
            **dict(self.site), **dict(self.instrument), **dict(self.sky), **dict(self.tracker)
        )

    def logged_settings(self) -> dict[str, Any]:
        """Return the settings for the station's log, which dashboards may read.

        A device's texts are left out, since they can hold an address or a password.
        """
        settings = asdict(self.setup()) | {"archive.retention_days": self.archive.retention_days}
        if self.synchro:  # Their defaults too, so that finding them counts as a change.
            settings |= {"synchro.zero_deg": 0.0, "synchro.direction": 1}
        for name in ("acquisition", "feed", "synchro", "voltmeter", "switches"):
            for key, value in dict(getattr(self, name) or {}).items():
                if isinstance(value, int | float) or key in ("driver", "rotation"):
                    settings[f"{name}.{key}"] = value
        return settings
