"""Runs uvicorn on a socket that is already bound. Every use of its internals is here."""

import os
import signal
import socket
import tempfile

import uvicorn
from uvicorn.supervisors import Multiprocess

from duebook.http.metrics import SHARED_FOLDER_VARIABLE


def run(config: uvicorn.Config, listener: socket.socket) -> None:
    """Serve until a signal says to stop. `uvicorn.run` would bind a socket of its own."""
    (_run_one if config.workers == 1 else _run_several)(config, listener)


def _run_one(config: uvicorn.Config, listener: socket.socket) -> None:
    server = uvicorn.Server(config)
    # A closed terminal, too, lets requests finish. Under `nohup` it stops nothing.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, server.handle_exit)
    server.run([listener])


def _run_several(config: uvicorn.Config, listener: socket.socket) -> None:
    with tempfile.TemporaryDirectory(prefix="duebook-metrics-") as folder:
        os.environ[SHARED_FOLDER_VARIABLE] = folder
        Multiprocess(config, sockets=[listener]).run()
