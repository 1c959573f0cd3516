"""Standard streams that take any text, whatever their encoding."""

import codecs
import io
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_HANDLER = "pdesolve.spell_out"
_SYMBOLS = {
    "−": "-",
    "–": "-",
    "·": "*",
    "×": "x",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "∞": "inf",
    "√": "sqrt",
    "½": "1/2",
    "²": "^2",
    "′": "'",
}


def _in_ascii(character: str) -> str:
    """A Greek letter by its name, a mathematical symbol as it is typed, and anything else as an escape."""
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if len(name) == 4 and name[0] == "GREEK" and name[2] == "LETTER":
        return name[3].title() if name[1] == "CAPITAL" else name[3].lower()
    return _SYMBOLS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    # One character at a time, with a space where its name would run into a neighbour: λv is "lambda v".
    text, k = error.object, error.start
    word, before = _in_ascii(text[k]), text[k - 1] if k else ""
    if word.isalpha():
        word = " " * (before.isascii() and before.isalnum()) + word + " " * text[k + 1 : k + 2].isalnum()
    return word, k + 1


@contextmanager
def tolerant_streams() -> Iterator[None]:
    """Spell out what the encoding of standard output or error lacks, such as σ in a pipe on Windows.

    The encoding itself is kept, since it is the one that the reader expects.
    """
    codecs.register_error(_HANDLER, _spell_out)
    with ExitStack() as stack:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stack.callback(_restore, stream, stream.encoding, stream.errors)
                stream.reconfigure(errors=_HANDLER)
        yield


def _restore(stream: io.TextIOWrapper, encoding: str, errors: str | None) -> None:
    # Reconfiguring flushes, which fails if the reader of a pipe has gone.
    with suppress(OSError, ValueError):
        stream.reconfigure(encoding=encoding, errors=errors)
