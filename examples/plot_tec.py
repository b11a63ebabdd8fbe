"""Draws an archive's TEC with its error band: `python plot_tec.py DATA_DIR FIGURE.pdf`.

`rtm10-sim demo --data-dir data` makes an archive to try it on.
"""

import sys

import matplotlib.pyplot as plt
from matplotlib.dates import ConciseDateFormatter

from rtm10.data import load_dataframe
from rtm10.errors import UserError

if len(sys.argv) != 3:
    sys.exit(__doc__)
try:
    table = load_dataframe(sys.argv[1])  # It also takes start, end, maps and method="final".
except UserError as error:
    sys.exit(str(error))

# Half hours with no plain row stay empty, so that no line crosses a gap.
means = table[["tec_tecu", "tec_sigma_tecu"]].where(table["plain"]).resample("30min").mean()
time, tec, sigma = means.index.shift(15, "min"), means["tec_tecu"], means["tec_sigma_tecu"]

figure, axes = plt.subplots(figsize=(6.7, 2.8), layout="constrained")
axes.plot(time, tec)
axes.fill_between(time, tec - sigma, tec + sigma, alpha=0.3)
axes.set(xlabel="Time (UTC)", ylabel="Vertical TEC (TECU)", title=table.attrs["title"])
axes.title.set_size("medium")
axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
figure.savefig(sys.argv[2])
