"""The `duebook` command, as the target of a process that is forked with its imports done."""

import os
import sys
from pathlib import Path

from duebook.__main__ import main


def run(arguments, environment, folder):
    """Run the command, with its output in the files `stdout` and `stderr` of `folder`."""
    for number, name in enumerate(("stdout", "stderr"), start=1):
        with Path(folder, name).open("wb") as file:
            os.dup2(file.fileno(), number)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["duebook", *arguments]
    main()
