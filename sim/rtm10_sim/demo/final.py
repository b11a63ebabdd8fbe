"""Makes the final series of the demo's history, as the daily job does at a station."""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    os.nice(15)  # Before the imports, which take a second that the running demo may need.
    from rtm10.analysis.final_series import update_final_series

    update_final_series(Path(sys.argv[1]))
