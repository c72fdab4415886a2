"""The plant's end of the link: sends requests, matches replies to them, and never waits without a bound."""

import math
import time
from collections import Counter
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import zmq

from ...inputs.errors import RunError
from .checks import command_fault
from .messages import (
    PROTOCOL,
    Bye,
    Command,
    Failure,
    Hello,
    MalformedError,
    Measurement,
    Ready,
    Reply,
    UnknownRun,
    decode_reply,
    encode,
)
from .settings import LinkSettings
from .sockets import MAX_MESSAGE_BYTES, Port

Direction = Literal["sent", "received"]

BYE_WAIT_S = 1.0


class Outcome(NamedTuple):
    """How one request ended: with a command, or with the reason why there is none."""

    command: Command | None
    missed: Literal["", "late", "absent", "refused", "error"] = ""
    reason: str = ""
    latency_ms: float = math.nan


@dataclass
class _Request:
    seq: int
    frame: bytes
    sent_at: float
    deadline: float
    settle: Callable[[Outcome], None]
    repeated: bool = False


class Session:
    """One run's conversation with one controller. Times are those of `time.monotonic`."""

    def __init__(
        self,
        endpoint: str,
        hello: Hello,
        settings: LinkSettings,
        overhear: Callable[[Direction, bytes], None] = lambda direction, frame: None,
    ) -> None:
        self.endpoint, self.hello = endpoint, hello
        self.discarded: Counter[str] = Counter()
        self.rejoins = 0
        self._settings, self._overhear = settings, overhear
        self._pending: list[_Request] = []
        self._silent_since: float | None = None
        self._last_sent = self._last_answered = self._greeted_after = -1
        self._connect()

    def _connect(self) -> None:
        self._port = Port(zmq.DEALER, self.endpoint, self._settings.security, bind=False)
        self._monitor = self._port.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self.sockets = [(self._port.socket, zmq.POLLIN), (self._monitor, zmq.POLLIN)]

    def greet(self) -> Ready:
        """Say hello until the controller is ready, or has been silent for too long."""
        self._silent_since = time.monotonic()
        give_up = self._silent_since + self._settings.give_up_after.s
        sent = False
        while time.monotonic() < give_up:
            sent = sent or self._transmit(encode(self.hello), give_up)
            ready = dict(zmq.zmq_poll(self.sockets, _milliseconds_until(give_up)))
            if self._port.socket in ready:
                return self._read_ready()
            if self._monitor in ready:
                self._reconnect()
                sent = False
        raise self._silence()

    def _read_ready(self) -> Ready:
        self._silent_since = None
        try:
            reply = self._read()
        except MalformedError as error:
            reply = Failure(message=f"its answer is malformed: {error}")
        if isinstance(reply, Ready) and reply.protocol == PROTOCOL:
            return reply
        why = (
            reply.message if isinstance(reply, Failure) else f'it must answer "ready" in protocol {PROTOCOL}'
        )
        raise RunError(f"the controller at {self.endpoint} did not accept the run: {why}")

    def ask(
        self, measurement: Measurement, deadline: float, settle: Callable[[Outcome], None], *, wait: bool
    ) -> None:
        """Send a measurement. `settle` is called once: before this returns if `wait`, else from `listen`."""
        now = time.monotonic()
        self._silent_since = self._silent_since or now
        frame = encode(measurement)
        if not self._transmit(frame, min(deadline, self._give_up_at()) if wait else now):
            settle(Outcome(None, "absent", "the controller is not connected"))
            self._expire()
            return
        self._last_sent = max(self._last_sent, measurement.seq)
        self._pending.append(_Request(measurement.seq, frame, now, deadline, settle))
        while wait and self._pending:
            listen([self], deadline)

    def wake_at(self) -> float:
        """When something falls due even if nothing arrives."""
        return min(self._give_up_at(), math.inf, *(request.deadline for request in self._pending))

    def attend(self, ready: Container[object]) -> None:
        """Deal with what a poll found, then with whatever is overdue."""
        if self._port.socket in ready:
            self._take_reply()
        elif self._monitor in ready:
            self._reconnect()
            while self._pending:
                self._pending.pop(0).settle(Outcome(None, "absent", "the connection was lost"))
        self._expire()

    def close(self) -> None:
        """Say bye if anyone is there to hear it, and release the socket."""
        try:
            until = time.monotonic() + BYE_WAIT_S
            if self._silent_since is None and self._transmit(encode(Bye(run=self.hello.run)), 0.0):
                while self._port.socket.poll(_milliseconds_until(until)) and time.monotonic() < until:
                    if isinstance(self._read(), Bye):
                        break
        except MalformedError:
            pass  # the run is over, so the answer no longer matters
        finally:
            self._port.close()

    def _transmit(self, frame: bytes, until: float) -> bool:
        while True:
            try:
                self._port.socket.send(b"", zmq.SNDMORE | zmq.DONTWAIT)
                self._port.socket.send(frame, zmq.DONTWAIT)
            except zmq.Again:
                if time.monotonic() >= until:
                    return False
                self._port.socket.poll(_milliseconds_until(until), zmq.POLLOUT)
            else:
                self._overhear("sent", frame)
                return True

    def _reconnect(self) -> None:
        # After some faults, such as a frame far over the limit, ZeroMQ does not reconnect by itself.
        self._port.close()
        self._connect()

    def _read(self) -> Reply:
        frames = self._port.receive()
        if frames is None:
            raise _OversizedError(f"it is over {MAX_MESSAGE_BYTES} bytes")
        self._overhear("received", frames[-1])
        if len(frames) != 2 or frames[0]:
            raise MalformedError("a reply is an empty frame and then one frame of JSON")
        return decode_reply(frames[1])

    def _take_reply(self) -> None:
        self._silent_since = None
        try:
            reply = self._read()
        except MalformedError as error:
            self.discarded["oversized" if isinstance(error, _OversizedError) else "malformed"] += 1
            if self._pending:  # it cannot say what it answers, and a REP socket answers in order
                self._pending.pop(0).settle(Outcome(None, "refused", f"malformed reply: {error}"))
            return
        if isinstance(reply, Ready | Bye):
            return
        request = self._match(reply)
        if request is None:
            repeat = reply.run == self.hello.run and reply.seq == self._last_answered >= 0
            self.discarded["duplicate" if repeat else "stale"] += 1
        elif isinstance(reply, UnknownRun) and not request.repeated:
            self._rejoin(request)
        else:
            self._pending.remove(request)
            self._last_answered = request.seq
            request.settle(self._judge(reply, (time.monotonic() - request.sent_at) * 1000))

    def _match(self, reply: Command | UnknownRun | Failure) -> _Request | None:
        if not isinstance(reply, Command) and reply.seq < 0:  # it could not read the request
            return self._pending[0] if self._pending else None
        return next((r for r in self._pending if (self.hello.run, r.seq) == (reply.run, reply.seq)), None)

    def _judge(self, reply: Command | UnknownRun | Failure, latency_ms: float) -> Outcome:
        if not isinstance(reply, Command):
            reason = (
                reply.message if isinstance(reply, Failure) else "it does not know the run, even after hello"
            )
            return Outcome(None, "error", reason, latency_ms)
        if fault := command_fault(reply, self.hello.devices):
            self.discarded["invalid"] += 1
            return Outcome(None, "refused", fault, latency_ms)
        return Outcome(reply, latency_ms=latency_ms)

    def _rejoin(self, request: _Request) -> None:
        if request.seq > self._greeted_after:  # one hello covers all that was already on its way
            self._transmit(encode(self.hello), 0.0)
            self._greeted_after = self._last_sent
            self.rejoins += 1
        request.repeated = True
        self._transmit(request.frame, 0.0)

    def _give_up_at(self) -> float:
        return math.inf if self._silent_since is None else self._silent_since + self._settings.give_up_after.s

    def _expire(self) -> None:
        now = time.monotonic()
        if self._pending and self._silent_since is None:
            self._silent_since = now
        for request in [request for request in self._pending if request.deadline <= now]:
            self._pending.remove(request)
            request.settle(Outcome(None, "late", "no reply in time"))
        if now >= self._give_up_at():
            raise self._silence()

    def _silence(self) -> RunError:
        return RunError(
            f"no answer from the controller at {self.endpoint} for {self._settings.give_up_after}. "
            "Check that it is running there (and that the keys match), or raise link.give_up_after."
        )


class _OversizedError(MalformedError):
    pass


def listen(sessions: Sequence[Session], until: float) -> None:
    """Wait until `until` at the latest, returning as soon as any session has had something to deal with."""
    wake = min(until, math.inf, *(session.wake_at() for session in sessions))
    ready = dict(
        zmq.zmq_poll(
            [socket for session in sessions for socket in session.sockets], _milliseconds_until(wake)
        )
    )
    if not ready and 0 < (rest := wake - time.monotonic()) < 1e-3:
        time.sleep(rest)  # ZeroMQ counts whole milliseconds
    for session in sessions:
        session.attend(ready)


def _milliseconds_until(moment: float) -> int:
    """Capped, so that a signal is noticed soon even where it does not interrupt a poll."""
    return int(min(max(moment - time.monotonic(), 0.0), 0.25) * 1000)
