#!/usr/bin/env bash
# Installs every dependency at the lowest version that pyproject.toml allows, and runs tests that
# use each of them. Those versions have wheels for Python 3.11 and 3.12 only.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

.venv/bin/python - >"$work/lowest.txt" <<'PYTHON'
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for wanted in map(Requirement, project["dependencies"] + extras["demo"] + extras["netcdf"]):
    for bound in wanted.specifier:
        if bound.operator == ">=":
            print(f"{wanted.name}=={bound.version}")
PYTHON

.venv/bin/python -m venv --without-pip "$work/venv"
.venv/bin/python -m pip --python "$work/venv/bin/python" install -q --no-compile \
  -c "$work/lowest.txt" -e '.[demo,netcdf]' aiosmtpd hypothesis pytest pytest-asyncio pytest-timeout psutil
export PATH=$work/venv/bin:$PATH

# Old libraries warn of what new ones have deprecated, which is no fault of ours.
pytest -q -p no:cacheprovider -o filterwarnings= --disable-warnings \
  tests/drivers/test_{literal_bytes,network_port,voltmeters}.py tests/config/test_config.py \
  tests/notifier/test_delivery.py tests/dashboard/test_metrics.py tests/formats/test_ionex.py \
  tests/commissioning/test_zero.py::test_by_hand

cd "$work"
rtm10-sim demo --rotations 1 --data-dir data --http-port 0
rtm10 export readings --data-dir data -o readings.nc
rtm10-sim record --hours 6 -o night.csv.gz
rtm10 report night.csv.gz -o night.html
echo "The lowest versions work."
