"""The controller's end of the link: turns requests into calls on a `Controller`."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import msgspec
import zmq

from ...inputs.errors import InputError
from ...inputs.records import to_record
from .controller import Controller
from .messages import (
    PROTOCOL,
    Bye,
    Command,
    Failure,
    Hello,
    MalformedError,
    Measurement,
    Ready,
    UnknownRun,
    decode_request,
    encode,
)
from .sockets import MAX_MESSAGE_BYTES, Port

MAX_RUNS = 16

log = logging.getLogger("feederloop")


@dataclass
class _Run:
    controller: Controller
    seq: int = -1
    reply: bytes = b""


class Responder:
    """Answers any bytes with one message, keeping a controller for each run. It knows no transport."""

    def __init__(self, kind: type[Controller], name: str = "") -> None:
        self._kind, self._name = kind, name or kind.__name__
        self._runs: dict[str, _Run] = {}
        self._logged: set[tuple[str, type]] = set()

    def answer(self, frame: bytes) -> bytes:
        try:
            request = decode_request(frame)
        except MalformedError as error:
            return encode(Failure(message=f"malformed request: {error}"))
        try:
            match request:
                case Measurement():
                    return self._control(request)
                case Hello():
                    return encode(self._start(request))
                case Bye():
                    if (run := self._runs.pop(request.run, None)) is not None:
                        run.controller.stop()
                    return encode(request)
        except Exception as error:  # a fault in one run must not end the service
            explained = isinstance(error, InputError)
            if not explained and (request.run, type(error)) not in self._logged:
                self._logged.add((request.run, type(error)))
                log.exception("%s raised an error (shown once for each run)", self._name)
            message = str(error) if explained else f"{type(error).__name__}: {error}"
            return encode(Failure(run=request.run, seq=getattr(request, "seq", -1), message=message))

    def _start(self, hello: Hello) -> Ready | Failure:
        if hello.protocol != PROTOCOL:
            return Failure(
                run=hello.run, message=f"this controller speaks protocol {PROTOCOL}, not {hello.protocol}"
            )
        controller = start_controller(self._kind, hello)
        self._runs[hello.run] = _Run(controller)
        if len(self._runs) > MAX_RUNS:  # a plant that died never says bye; a live one will say hello again
            del self._runs[next(iter(self._runs))]
        return Ready(run=hello.run, name=self._name, forecast=controller.forecast)

    def _control(self, measurement: Measurement) -> bytes:
        run = self._runs.get(measurement.run)
        if run is None:
            return encode(UnknownRun(run=measurement.run, seq=measurement.seq))
        if measurement.seq != run.seq:  # a duplicate gets the same answer, and does not move the controller
            command = run.controller.control(measurement)
            if not isinstance(command, Command):
                raise TypeError(f"control() must return a Command, not {type(command).__name__}")
            run.reply = encode(msgspec.structs.replace(command, run=measurement.run, seq=measurement.seq))
            run.seq = measurement.seq
        return run.reply


def start_controller(kind: type[Controller], hello: Hello) -> Controller:
    """A new controller, ready for the measurements of that run."""
    controller = kind()
    controller.hello, controller.settings = hello, read_settings(kind, hello.settings, "controller")
    controller.start(hello)
    return controller


def read_settings(kind: type[Controller], settings: dict[str, object], source: object) -> object:
    """A controller's settings as its own record, if it declares one."""
    return dict(settings) if kind.Settings is None else to_record(settings, kind.Settings, source)


def answer_requests(port: Port, responder: Responder, keep_going: Callable[[], bool] = lambda: True) -> None:
    """Serve on a bound REP socket until `keep_going` says no, which it is asked a few times a second."""
    port.socket.rcvtimeo = 200
    while keep_going():
        try:
            frames = port.receive()
        except zmq.Again:
            continue
        if frames is not None and len(frames) == 1:
            port.socket.send(responder.answer(frames[0]))
        else:
            port.socket.send(
                encode(Failure(message=f"a request is one frame of under {MAX_MESSAGE_BYTES} bytes"))
            )
