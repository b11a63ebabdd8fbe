"""The report's figures as PDF files for a journal."""

import io
from pathlib import Path

from matplotlib import style
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from rtm10 import __version__
from rtm10.report.catalogue import FIGURES
from rtm10.report.contents import Contents
from rtm10.report.drawing import RED

_TWO_COLUMNS_IN = 170 / 25.4  # It fits the text of most journals, so that nothing is scaled down.
_STYLE = {
    "pdf.fonttype": 42,  # TrueType: publishers refuse Matplotlib's usual Type 3.
    "font.size": 8.5,  # A legend's letters are then 7 points, the least that journals ask for.
    "axes.titlesize": "medium",
}


def figure_paths(folder: Path) -> dict[str, Path]:
    return {name: folder / f"{name}.pdf" for name in FIGURES}


def as_pdfs(contents: Contents) -> dict[str, bytes]:
    """Draw each figure that has something to show, with the same bytes for the same data."""
    files = {}
    with style.context(["default", _STYLE]):  # Whatever the user's own settings.
        for name, draw in FIGURES.items():
            if figure := draw(contents):
                fit_for_print(figure, bool(contents.provenance.simulated))
                metadata = {"Creator": f"rtm10 {__version__}", "CreationDate": None}
                figure.savefig(file := io.BytesIO(), format="pdf", metadata=metadata)
                files[name] = file.getvalue()
    return files


def fit_for_print(figure: Figure, simulated: bool) -> None:
    width_in, height_in = figure.get_size_inches()
    figure.set_size_inches(_TWO_COLUMNS_IN, height_in * _TWO_COLUMNS_IN / width_in)
    for artist in figure.findobj(lambda artist: artist.get_rasterized()):
        artist.set_rasterized(False)
        if isinstance(artist, QuadMesh):  # Or viewers show hairlines between the cells.
            artist.set(edgecolor="face", linewidth=0.2)
    if simulated:
        figure.supxlabel("Simulated data", x=0.99, ha="right", size="medium", color=RED)
