"""The hardware's side of the device protocols: stream the states, take inputs, and keep a watchdog."""

import contextlib
import math
import os
import select
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from etcnet.agents.devices import udp
from etcnet.agents.devices.serial_line import LineReader, format_line
from etcnet.agents.vectors import Vector
from etcnet.shared.errors import DeviceError


class Port(Protocol):
    def fileno(self) -> int: ...
    def receive(self) -> Vector | None: ...
    def send(self, state: Sequence[float]) -> None: ...
    def close(self) -> None: ...


class UdpPort:
    """Sends states to `destination`, or with none to whoever last sent a datagram."""

    def __init__(self, address: str, destination: str | None) -> None:
        self._socket = udp.bound_socket(*udp.resolve(address))
        self._fixed = destination is not None
        self._destination: Any = udp.resolve(destination)[1] if destination else None
        self.address = "{}:{}".format(*self._socket.getsockname())

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> Vector | None:
        newest = None
        for datagram, sender in udp.waiting_datagrams(self._socket):
            if not self._fixed:
                self._destination = sender
            with contextlib.suppress(ValueError):
                newest = udp.unpack(datagram) or newest
        return newest

    def send(self, state: Sequence[float]) -> None:
        if self._destination is not None:
            with contextlib.suppress(OSError):
                self._socket.sendto(udp.pack(state), self._destination)

    def close(self) -> None:
        self._socket.close()


class TerminalPort:
    """A pseudo-terminal, with a link to it at `path` for the agent to open."""

    def __init__(self, path: Path) -> None:
        if sys.platform == "win32":
            raise DeviceError("the rig's serial ports need pseudo-terminals, which Windows lacks")
        import tty

        self._own, self._other = os.openpty()
        tty.setraw(self._other)
        os.set_blocking(self._own, False)
        try:
            if path.is_symlink() and (not path.exists() or path.samefile(os.ttyname(self._other))):
                path.unlink()  # left by a rig that was killed
            path.symlink_to(os.ttyname(self._other))
        except OSError as error:
            raise DeviceError(f"cannot offer a serial port at {path}: {error.strerror}") from None
        self._path = path
        self._reader = LineReader("u")
        self._unsent = b""

    def fileno(self) -> int:
        return self._own

    def receive(self) -> Vector | None:
        return self._reader.newest(os.read(self._own, 1 << 16))

    def send(self, state: Sequence[float]) -> None:
        # When nobody reads, states are skipped whole: half a line could pass for another number.
        line = self._unsent or format_line("x", state)
        with contextlib.suppress(BlockingIOError):
            self._unsent = line[os.write(self._own, line) :]

    def close(self) -> None:
        self._path.unlink(missing_ok=True)
        os.close(self._own)
        os.close(self._other)


class Hardware(Protocol):
    """Channels are numbered as the ports are. `now` is the monotonic clock."""

    def states(self, now: float) -> Sequence[Sequence[float]]: ...
    def apply(self, channel: int, u: Vector, now: float) -> None: ...
    def make_safe(self, channel: int, now: float) -> None:
        """The channel's agent has fallen silent."""


def serve(
    hardware: Hardware,
    ports: Sequence[Port],
    inputs: Sequence[int],
    *,
    interval: float,
    watchdog: float,
    stopped: Callable[[], bool],
) -> None:
    """Sends every state each `interval` seconds. An input of the wrong size, or not finite, is ignored."""
    heard: dict[int, float] = {}
    due = time.monotonic()
    while not stopped():
        readable = select.select(ports, [], [], min(max(due - time.monotonic(), 0), 0.05))[0]
        now = time.monotonic()
        for channel, port in enumerate(ports):
            u = port.receive() if port in readable else None
            if u is not None and len(u) == inputs[channel] and math.isfinite(sum(u)):
                heard[channel] = now
                hardware.apply(channel, u, now)
            elif now - heard.get(channel, math.inf) > watchdog:
                del heard[channel]
                hardware.make_safe(channel, now)
        if now >= due:
            for port, state in zip(ports, hardware.states(now), strict=True):
                port.send(state)
            due = max(due + interval, now)
