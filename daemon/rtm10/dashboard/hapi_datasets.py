"""The HAPI datasets that each station has, and how they differ."""

from dataclasses import dataclass

from rtm10.dashboard.table import COLUMNS, FINAL_COLUMNS

# HAPI allows neither _ nor . in an id. No station's name has : or /, so no two ids can meet.
_VALID_ID = str.maketrans("_.", ":/")
# Clients of `tec` may count on its records' length, so it gets no new column.
_TEC_COLUMNS = COLUMNS[: COLUMNS.index("tec_gps_sigma_tecu") + 1]


@dataclass(frozen=True, slots=True, kw_only=True)
class Dataset:
    name: str
    title: str
    columns: tuple[str, ...] = COLUMNS
    is_final: bool = False
    time_name: str = "Time"  # hapiclient's `n_chunks` fails on any other.
    no_flags: str = "none"  # HAPI's verifier refuses an empty cell.
    valid_id: bool = True

    @property
    def parameters(self) -> dict[str, str]:
        """Give the column of each parameter, in order."""
        return {self.time_name if column == "time" else column: column for column in self.columns}

    def id_at(self, station: str) -> str:
        return f"{station.translate(_VALID_ID) if self.valid_id else station}/{self.name}"


DATASETS = (
    Dataset(
        name="tec", title="TEC", columns=_TEC_COLUMNS, time_name="time", no_flags="", valid_id=False
    ),
    Dataset(name="live", title="Live TEC"),
    Dataset(name="final", title="Final TEC", columns=FINAL_COLUMNS, is_final=True),
)
