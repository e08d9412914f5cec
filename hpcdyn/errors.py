"""The ways in which a job stops with a message."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(Exception):
    """The job or one of its files is wrong. The message names the key and the fix."""


class RunError(Exception):
    """A valid job failed while it ran."""


class Paused(Exception):
    """A signal or the time limit stopped the run, which a checkpoint lets go on."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    words = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in words}
    if close := get_close_matches(word.lower(), by_lower_case, n=1):
        return f'Did you mean "{by_lower_case[close[0]]}"?'
    if not words:
        return "None is defined."
    return f"Choose from: {', '.join(words[:30])}{', ...' if len(words) > 30 else '.'}"


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put a key or a file name before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def one_line(error: BaseException) -> str:
    """Another library's complaint, cut to fit inside one of our messages."""
    text = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    return text if len(text) <= 400 else text[:400] + "..."
