"""The errors and warnings that neuroobs raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_CHOICES_LISTED = 40


class NeuroobsError(Exception):
    """A failure with a message for the user. The command line prints it and exits with status 2."""


class InputError(NeuroobsError, ValueError):
    """A setting, file or argument that cannot be used. The message names it and says what to change."""


class SimulationError(NeuroobsError, RuntimeError):
    """A plant or an observer left the range in which its numbers mean something."""


class NeuroobsWarning(UserWarning):
    """Something was assumed or worked around, and the result may be affected."""


def unknown(what: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest spelling."""
    allowed = list(choices)
    by_folded = {choice.casefold(): choice for choice in allowed}
    nearest = get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(allowed[:_MOST_CHOICES_LISTED]) or "none"
    more = ", …" if len(allowed) > _MOST_CHOICES_LISTED else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Allowed: {listed}{more}.")
