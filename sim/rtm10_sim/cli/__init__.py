"""The `rtm10-sim` command line: one module for each command."""

from rtm10.cli.helpers.app import LazyGroup, execute

group = LazyGroup(
    "rtm10-sim",
    __name__,
    {
        "demo": "Run instruments, daemon, broker and dashboard together.",
        "serve": "Run the instruments alone, for `rtm10 run`.",
        "record": "Write a recording and its truth, with no wire.",
    },
    "A simulated RTM-10.\n\n\b\nExample:\n  rtm10-sim demo --rotations 100",
)


def main() -> None:
    execute(group)
