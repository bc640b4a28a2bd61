"""Waiting, in a coroutine, for a condition that callbacks bring about."""

import asyncio
import contextlib
from collections.abc import Callable


class Condition:
    """Callbacks change state and call `notify`. An exception in any of them is raised in the waiter."""

    def __init__(self) -> None:
        self._changed = asyncio.Event()
        self._error: BaseException | None = None

    def notify(self) -> None:
        self._changed.set()

    def adopt_callback_errors(self) -> None:
        def keep(_loop: asyncio.AbstractEventLoop, context: dict[str, object]) -> None:
            error = context.get("exception")
            if self._error is None:
                self._error = error if isinstance(error, BaseException) else RuntimeError(context["message"])
            self.notify()

        asyncio.get_running_loop().set_exception_handler(keep)

    async def until(self, holds: Callable[[], object], timeout: float | None = None) -> bool:
        """False if `timeout` seconds pass first."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while self._error is None and not holds():
                    self._changed.clear()
                    await self._changed.wait()
        if self._error is not None:
            error, self._error = self._error, None
            raise error
        return bool(holds())
