"""The failures that a user can act on, each with the exit status it stands for."""

import difflib
from collections.abc import Iterable


class EtcnetError(Exception):
    """A failure whose message is all that the user needs."""

    exit_status = 1


class InputError(EtcnetError):
    """A file, key or argument is wrong. The message names the file, the place and the cause."""

    exit_status = 2


class DesignError(EtcnetError):
    """There is no certified design."""

    exit_status = 3


class ExcitationError(DesignError):
    """The data do not move every state and input independently."""


class NoiseBoundError(DesignError):
    """No plant explains the data within the stated noise bound."""


class NoCertificateError(DesignError):
    """The solver finished, but no point that it returned satisfies the inequalities."""


class SolverError(DesignError):
    """The solver broke down before it could answer."""


class RunError(EtcnetError):
    """A run or an experiment ended early."""

    exit_status = 4


class DeviceError(RunError):
    """A device is lost, or its readings cannot be trusted."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to end a message about an unknown `word`: the nearest known one, or a few of them."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if close:
        return f"did you mean {by_folded[close[0]]!r}?"
    names = list(by_folded.values())
    return f"expected one of: {', '.join(names[:30])}{', …' if len(names) > 30 else ''}"
