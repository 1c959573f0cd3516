"""A model's parameters, as they are named and typed in text."""

import dataclasses
import difflib
import inspect
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from ..errors import ProblemError, suggest
from .numbers import read_number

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
    words: tuple[str, ...] = ()  # those that its description offers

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
    example, texts = model.example(), descriptions(model)
    found = {}
    for field in dataclasses.fields(model):
        value = getattr(example, field.name)
        annotation = str(field.type)
        if isinstance(value, bool):
            kind = "flag"
        elif isinstance(value, str) or (value is None and annotation.startswith("str")):
            kind = "word"
        elif isinstance(value, int | float) or (value is None and "float" in annotation.split(" | ")):
            kind = "number"
        else:
            kind = "function"
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        default = None if field.default is dataclasses.MISSING else field.default
        words = re.findall(r'"([\w-]+)"', texts.get(field.name, "")) if kind == "word" else []
        found[field.name] = Parameter(field.name, kind, required, default, tuple(words))
    return dict(sorted(found.items(), key=lambda item: not item[1].required))


def descriptions(model: Any) -> dict[str, str]:
    """What the "Parameters" sections of a model's docstrings say of each name."""
    found: dict[str, str] = {}
    for base in reversed(model.__mro__):
        section = re.search(
            r"^Parameters\n-+\n(.*?)(?=^\S.*\n-+$|\Z)", inspect.getdoc(base) or "", re.M | re.S
        )
        entries = re.findall(r"^(\w[\w, ]*).*\n?((?: +.*\n?)*)", section[1] if section else "", re.M)
        for names, text in entries:
            found |= dict.fromkeys(re.findall(r"\w+", names), " ".join(text.replace("`", "").split()))
    return found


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
