"""A model's parameters, as they are named and typed in text."""

import dataclasses
import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import ProblemError, suggest
from .numbers import read_number

_KINDS = {"float": "number", "int": "number", "bool": "flag", "str": "word"}
_TRUTH = {
    **dict.fromkeys(["true", "yes", "y", "1", "wahr", "vrai", "verdadero", "vero", "waar"], True),
    **dict.fromkeys(["false", "no", "n", "0", "falsch", "faux", "falso", "onwaar"], False),
}


def fold(name: str) -> str:
    """A name without its case, spacing and invisible marks: "Firm Value" matches firm_value."""
    return re.sub(r"[\s_\-\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold()


def nearest(name: str, among: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The one that `name` is most like, or that abbreviates or extends it."""
    folded = {fold(other): other for other in among}
    key = fold(name)
    close = difflib.get_close_matches(key, folded, n=1, cutoff=cutoff)
    close += [
        other for other in folded if len(other) >= 3 and (key.startswith(other) or other.startswith(key))
    ]
    return folded[close[0]] if close else None


@dataclasses.dataclass(frozen=True)
class Parameter:
    """A field of a model. Its `kind` is "number", "flag", "word" or "function"."""

    name: str
    kind: str
    required: bool
    default: Any
    words: tuple[str, ...] = ()  # the values that a word may take

    def read(self, text: str, mark: str | None = None, strict: bool = False) -> Any:
        """The value written as `text`. A ValueError's message follows the name of the cell."""
        if self.kind == "number":
            return read_number(text, mark, strict)
        if self.kind == "function":
            raise ValueError("this is a function, which can be given only from Python.")
        word = unicodedata.normalize("NFKC", text).strip(" .").lower()
        if self.kind == "word":
            return word
        if word not in _TRUTH:
            raise ValueError(f'"{text}" is neither true nor false.')
        return _TRUTH[word]


def parameters_of(model: Any) -> dict[str, Parameter]:
    """The parameters of a model's class, by name, with the required ones first."""
    found = {}
    for name, declared in _declarations(model).items():
        kind = _KINDS.get(declared.rule.type_name, "function")
        words = getattr(declared.rule, "options", ()) if kind == "word" else ()
        found[name] = Parameter(name, kind, declared.required, declared.default, words)
    return found


def descriptions(model: Any) -> dict[str, str]:
    """What each parameter of a model's class means, and the values that it may take."""
    return {name: declared.help for name, declared in _declarations(model).items()}


def _declarations(model: Any) -> Mapping[str, Any]:
    # Imported here so that commands which need no model start without loading the catalogue.
    from ..problems.parameters import declarations

    return declarations(model)


def split_assignments(pairs: Iterable[str], known: Iterable[str], what: str = "parameter") -> dict[str, str]:
    """The text of each name=value argument, under the known spelling of its name."""
    known = list(known)
    names = {fold(name): name for name in known}
    texts: dict[str, str] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals or not text.strip():
            raise ProblemError(f'"{pair}" should be name=value, with no space around the equals sign.')
        if fold(name) not in names:
            raise ProblemError(f'There is no {what} "{name}". {suggest(name, known)}')
        name = name if name in known else names[fold(name)]  # a user's own names may differ only in case
        if name in texts:
            raise ProblemError(f"{name} is given twice.")
        texts[name] = text
    return texts


def read_typed(parameter: Parameter, text: str) -> Any:
    """A value from the command line, where the decimal mark is a point."""
    if parameter.kind == "number" and "," in text:
        raise ProblemError(f'{parameter.name}: write "{text}" with a decimal point and no commas.')
    try:
        return parameter.read(text, ".")
    except ValueError as error:
        raise ProblemError(f"{parameter.name}: {error}") from None


def read_assignments(pairs: Iterable[str], parameters: dict[str, Parameter]) -> dict[str, Any]:
    """The values of name=value arguments."""
    return {name: read_typed(parameters[name], x) for name, x in split_assignments(pairs, parameters).items()}
