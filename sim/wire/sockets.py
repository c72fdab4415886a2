"""Opening ZeroMQ sockets: on loopback freely, and elsewhere only with CURVE or by explicit choice."""

import ipaddress
import re
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from ...inputs.errors import InputError
from .settings import Security

FREE_PORT = "tcp://127.0.0.1:*"
MAX_MESSAGE_BYTES = 32 << 20


class Port:
    """One socket with the context and authenticator that it needs. Closing never waits for a peer."""

    def __init__(self, kind: int, endpoint: str, security: Security, *, bind: bool) -> None:
        check_endpoint(endpoint, security)
        self._context = zmq.Context()
        self._authenticator: ThreadAuthenticator | None = None
        self.socket: zmq.Socket[bytes] = self._context.socket(kind)
        self.socket.linger = 0
        self.socket.ipv6 = "[" in endpoint
        # ZeroMQ drops a peer that passes this, in silence. Up to it, `receive` can refuse with a reason.
        self.socket.maxmsgsize = 2 * MAX_MESSAGE_BYTES
        if kind == zmq.DEALER:
            self.socket.immediate = True  # so that requests do not pile up for a controller that is away
        try:
            self._secure(security, bind)
            if bind:
                self.socket.bind(endpoint)
            else:
                self.socket.connect(endpoint)
        except BaseException as error:
            self.close()
            if isinstance(error, zmq.ZMQError):
                problem = f"cannot {'listen' if bind else 'connect'} there ({zmq.strerror(error.errno or 0)})"
                raise InputError(endpoint, problem, "Choose another address or port.") from None
            raise
        self.endpoint = self.socket.getsockopt_string(zmq.LAST_ENDPOINT) if bind else endpoint

    def _secure(self, security: Security, bind: bool) -> None:
        if security.key is None or security.peers is None:
            return
        public, secret = _read_key(security.key)
        if secret is None:
            raise InputError(str(security.key), "this holds no secret key", "Give the .key_secret file.")
        self.socket.curve_publickey, self.socket.curve_secretkey = public, secret
        if not bind:
            self.socket.curve_serverkey = _read_key(security.peers)[0]
            return
        # Without an authenticator a CURVE server lets in any key at all.
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=_AllowList(security.peers))
        self.socket.curve_server = True

    def receive(self) -> list[bytes] | None:
        """The frames of the next message, or None if together they are over the size limit."""
        frames, size = [], 0
        while True:
            frame = self.socket.recv()
            size += len(frame) + 1
            if size <= MAX_MESSAGE_BYTES:
                frames.append(frame)
            if not self.socket.getsockopt(zmq.RCVMORE):
                return frames if size <= MAX_MESSAGE_BYTES else None

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
            self._authenticator = None
        self._context.destroy(linger=0)

    def __enter__(self) -> "Port":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def check_endpoint(endpoint: str, security: Security) -> None:
    """Refuse what is no endpoint, and an unprotected one off this machine. Opens nothing."""
    if (security.key is None) != (security.peers is None):
        raise InputError(
            endpoint, "CURVE needs both this end's key and its peers'", "Give --key and --peers."
        )
    if re.fullmatch(r"ipc://.+", endpoint):
        return
    found = re.fullmatch(r"tcp://(\[[^\]]+\]|[^:;]+):(\d{1,5}|\*)", endpoint)
    if not found or (found[2] != "*" and int(found[2]) > 65535):
        raise InputError(endpoint, "this is not an endpoint", "Write one like tcp://127.0.0.1:5555.")
    if not (_is_loopback(found[1].strip("[]")) or security.key or security.insecure):
        raise InputError(
            endpoint,
            "this address is not loopback, so others could read and send commands",
            "Make keys with `feederloop keys` and give --key and --peers, or accept that with --insecure.",
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _read_key(path: Path) -> tuple[bytes, bytes | None]:
    try:
        return zmq.auth.load_certificate(path)
    except (OSError, ValueError):
        raise InputError(str(path), "this is not a key file", "Make one with `feederloop keys`.") from None


class _AllowList:
    def __init__(self, peers: Path) -> None:
        self._keys = {
            _read_key(path)[0] for path in (sorted(peers.glob("*.key")) if peers.is_dir() else [peers])
        }
        if not self._keys:
            raise InputError(
                str(peers), "no client is allowed", "Put the clients' .key files in this folder."
            )

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self._keys
