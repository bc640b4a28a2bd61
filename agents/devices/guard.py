"""Stands between an agent and any device: no bad reading gets in, and the safe input gets out."""

import asyncio
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from etcnet.agents.devices.interface import Device
from etcnet.agents.vectors import Vector
from etcnet.shared.assignment import Assignment
from etcnet.shared.errors import DeviceError
from etcnet.shared.settings import DeviceSettings, PythonSettings

_POLL_SECONDS = 0.005


@contextmanager
def device_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except DeviceError:
        raise
    except OSError as error:
        raise DeviceError(f"its device was lost while {doing}: {error}") from error
    except (Exception, SystemExit) as error:
        raise DeviceError(f"its device raised {type(error).__name__} while {doing}: {error}") from error


class GuardedDevice:
    def __init__(self, device: Device, settings: DeviceSettings, assignment: Assignment, safe_input: Vector) -> None:
        self._device, self._settings, self._safe_input = device, settings, safe_input
        self._states = len(assignment.operating_state)
        self._stale_after = settings.stale_after or max(0.5, 3 * assignment.wall_period)
        # Readings pile up in a socket or a serial port; a user's class is asked once a step.
        self.buffered = not isinstance(settings, PythonSettings)
        self.released = False
        self._reading: Vector = []
        self._read_at = -math.inf

    async def first_reading(self, cancelled: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self._settings.connect_timeout
        while not self._poll() and not cancelled():
            if time.monotonic() > deadline:
                raise DeviceError(f"its device sent no reading within {self._settings.connect_timeout:g} s")
            await asyncio.sleep(_POLL_SECONDS)

    def read(self) -> Vector:
        """The newest reading, which is the previous one again while that is not yet stale."""
        if not self._poll() and (age := time.monotonic() - self._read_at) > self._stale_after:
            raise DeviceError(f"its reading is stale: the device has sent none for {age:.3g} s")
        return self._reading

    def write(self, u: Vector) -> None:
        if not math.isfinite(sum(u)):
            raise DeviceError(f"its input is not finite: {u}")
        with device_errors("writing"):
            self._device.write(u.copy())

    def release(self) -> None:
        self.released = True
        try:
            with device_errors("writing the safe input"):
                self._device.write(self._safe_input.copy())
        except DeviceError:
            with suppress(Exception):
                self._device.close()
            raise
        with device_errors("being closed"):
            self._device.close()

    def _poll(self) -> bool:
        with device_errors("reading"):
            values = self._device.read()
            if values is None:
                return False
            reading = [float(value) for value in values]
        if len(reading) != self._states:
            raise DeviceError(f"its device sent {len(reading)} numbers, but the agent has {self._states} states")
        if not all(map(math.isfinite, reading)):
            raise DeviceError(f"its device sent a non-finite reading: {reading}")
        self._reading, self._read_at = reading, time.monotonic()
        return True
