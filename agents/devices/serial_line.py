"""A serial line that carries text: `x 0.1 -0.2` from the device, `u 1.5` to it, a newline after each."""

from collections.abc import Sequence

from etcnet.shared.errors import DeviceError

_LONGEST_LINE = 32 << 10


def format_line(letter: str, values: Sequence[float]) -> bytes:
    return " ".join([letter, *map(repr, values)]).encode() + b"\n"


class LineReader:
    """Picks the lines that begin with `letter` out of a stream, and passes over all else.

    That covers a boot banner, comments, and the tail of a line that was under way at the start.
    """

    def __init__(self, letter: str) -> None:
        self._letter = letter.encode()
        self._partial = b""

    def newest(self, received: bytes) -> list[float] | None:
        *lines, partial = (self._partial + received).replace(b"\r", b"\n").split(b"\n")
        self._partial = partial if len(partial) <= _LONGEST_LINE else b""
        for line in reversed(lines):
            words = line.replace(b",", b" ").split()
            if words and words[0].lower() == self._letter:
                try:
                    return [float(word) for word in words[1:]]
                except ValueError:
                    continue  # damaged on the line; if it goes on, the reading turns stale
        return None


class SerialDevice:
    def __init__(self, port: str, baud: int) -> None:
        import serial

        try:
            self._port = serial.Serial(port, baud, timeout=0, write_timeout=0.5, exclusive=True)
        except (serial.SerialException, ValueError) as error:
            raise DeviceError(f"cannot open the serial port {port}: {error}") from None
        self._reader = LineReader("x")

    def read(self) -> list[float] | None:
        return self._reader.newest(self._port.read(1 << 16))

    def write(self, u: Sequence[float]) -> None:
        self._port.write(format_line("u", u))

    def close(self) -> None:
        try:
            self._port.flush()
        finally:
            self._port.close()
