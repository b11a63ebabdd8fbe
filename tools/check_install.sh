#!/usr/bin/env bash
# Installs the committed project as a user would, from a wheel and from git, and uses it
# outside the checkout.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$root/.venv/bin/python" -m build --quiet --wheel --outdir . "$root"
"$root/.venv/bin/python" -m venv venv
install() { venv/bin/python -m pip install -q -c "$root/constraints.txt" "$@"; }
export PATH=$work/venv/bin:$PATH

install "$(echo rtm10-*.whl)[demo,netcdf]"
rtm10-sim demo --rotations 3 --data-dir data --http-port 0
rtm10 export readings --data-dir data -o readings.csv
rtm10 export tec --data-dir data -o tec.nc
rtm10-sim record --hours 14 -o night.csv.gz
rtm10 reduce night.csv.gz -o tec.csv
rtm10 report night.csv.gz -o night.html
rtm10 plan
python - <<'PYTHON'
import subprocess, urllib.request

with subprocess.Popen(["rtm10-sim", "demo", "--http-port", "0"], stdout=subprocess.PIPE) as demo:
    try:
        url = next(line for line in demo.stdout if b"http://" in line).split()[-1].decode()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        assert b"<script" in direct.open(url).read()
        assert b"rtm10_" in direct.open(f"{url}metrics").read()
    finally:
        demo.terminate()
PYTHON

venv/bin/python -m pip uninstall -qy rtm10 amqtt
install "rtm10[demo] @ git+file://localhost$root"  # Older pips want a host here.
rtm10-sim demo --rotations 2 --http-port 0
echo "The wheel and the git install both work."
