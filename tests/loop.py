"""Closed-loop runs for tests: a controller served from a thread over real loopback TCP, which starts at once."""

import contextlib
import threading

import zmq

from feederloop.sim.wire.server import Responder, answer_requests
from feederloop.sim.wire.settings import Security
from feederloop.sim.wire.sockets import FREE_PORT, Port
from feederloop.studies import run

NOON = {"time.start": "2026-06-21 12:00", "time.duration": "10min", "record.report": False}


@contextlib.contextmanager
def serving(controller_class, bind=FREE_PORT, security=None):
    """Yields the endpoint."""
    stop = threading.Event()
    with Port(zmq.REP, bind, security or Security(), bind=True) as port:
        thread = threading.Thread(
            target=answer_requests, args=(port, Responder(controller_class), lambda: not stop.is_set())
        )
        thread.start()
        try:
            yield port.endpoint
        finally:
            stop.set()
            thread.join()


def run_with(controller_class, out, changes=None, scenario="sce56_day"):
    """Ten minutes from noon and no report, unless `changes` says otherwise. Returns the Results."""
    with serving(controller_class) as endpoint:
        return run(
            scenario,
            out,
            controller=controller_class.__name__,
            connect=endpoint,
            changes=NOON | (changes or {}),
        )
