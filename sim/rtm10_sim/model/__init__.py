"""The physics: sky, feed and radiometer as functions of time, with no wire and no I/O."""
