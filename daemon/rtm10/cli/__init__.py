"""The `rtm10` command line: one module for each command."""

from rtm10.cli.helpers.app import LazyGroup, execute

group = LazyGroup(
    "rtm10",
    __name__,
    {
        "setup": "Configure a station, try it, and start it.",
        "run": "Run the daemon.",
        "check-config": "List every mistake in a configuration.",
        "doctor": "Try the devices, broker, clock and disk.",
        "check-sky": "Check a station's setup against its own data.",
        "zero": "Find the synchro's zero and direction.",
        "status": "Show a running daemon's state and health.",
        "ctl": "Send a command to a running daemon.",
        "calibrate": "Set the kelvin scale on Cassiopeia A.",
        "dashboard": "Serve the live dashboard and its metrics.",
        "notify": "Send messages about alarms and silent stations.",
        "export": "Write readings, results, events or the log from an archive.",
        "amend": "Correct, exclude or annotate a stretch of an archive.",
        "backup": "Copy an archive, even while the daemon runs.",
        "daily": "Back up, renew the final series, check the sky, and report.",
        "restore": "Put a backup in the place of the archive.",
        "reduce": "Turn readings into Stokes parameters and TEC.",
        "events": "Find waves, sudden increases and storms.",
        "fetch-maps": "Download recent GPS maps for the daemon.",
        "ionex": "Give the TEC and RM that GPS maps predict.",
        "compare": "Compare measured TEC with GPS maps.",
        "report": "Draw a night or a range as one HTML file.",
        "plan": "Work out the method's figures for a site.",
    },
    "Measure the ionosphere's TEC by the Faraday rotation of the celestial pole.\n\n"
    "\b\nExample:\n  rtm10 reduce night.csv -o tec.csv",
)


def main() -> None:
    execute(group)
