"""What several tests need and is slow to make is made once in a run, whichever worker asks."""

import fcntl
import os
import pickle
from pathlib import Path
from tempfile import mkdtemp


def made_once(tmp_path_factory, name, make):
    """Return `make(empty_folder)`, from the first call with this name. Change only a copy of it."""
    base = tmp_path_factory.getbasetemp()
    run_folder = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with (run_folder / f"{name}.pickle").open("a+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not file.seek(0, os.SEEK_END):
            file.write(pickle.dumps(make(Path(mkdtemp(prefix=name, dir=run_folder)))))
        file.seek(0)
        return pickle.load(file)
