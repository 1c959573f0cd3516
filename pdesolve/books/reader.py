"""Read a book as spreadsheets save it: once to learn its layout, then again a row at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import ProblemError
from . import text
from .numbers import readings
from .parameters import Parameter, fold, nearest

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 100
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "totale", "totaal"}


@dataclass
class Row:
    """A contract. In `cells`, a parameter that could be read stands as its value, all else as text."""

    number: int
    cells: dict[str, Any]
    parameters: dict[str, Any]
    problem: str | None


class Book:
    """The rows of a CSV file, with their parameters. Memory does not depend on the number of rows.

    Parameters
    ----------
    path : Path
        The file.
    parameters : dict
        The model's parameters, by name.
    constants : dict, optional
        Values for parameters whose column is absent or whose cell is empty.
    reserved : sequence of str
        The names of the columns that will be added. The book's own are renamed to make way.
    encoding, decimal : str, optional
        The encoding and the decimal mark, if they are known.

    Attributes
    ----------
    columns : list of str
        The names of the columns, with parameters in the model's spelling.
    notes : list of str
        What the user should know about the reading.
    """

    def __init__(
        self,
        path: Path,
        parameters: Mapping[str, Parameter],
        constants: Mapping[str, Any] | None = None,
        reserved: Sequence[str] = (),
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        text.check_size(path.stat().st_size)
        self.notes: list[str] = []
        self._parameters, self._constants, self._decimal = parameters, dict(constants or {}), decimal
        self._known = {fold(name): name for name in parameters}
        encoding, guessed = text.find_encoding(path, encoding)
        self._records, self._start, self._header = self._find_header(path, encoding)
        self._places = self._find_parameters()
        filled = self._survey(guessed)
        self._names = self._name_columns(filled, reserved)
        self._note_stray_words()
        self.columns = list(self._names.values())

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Row]:
        for number, cells in self._body():
            yield self._row(number, cells)

    def _body(self) -> Iterator[tuple[int, list[str]]]:
        for number, cells in self._records:
            # Exports that are printed in pages, or joined, repeat the header.
            if number > self._start and cells != self._header:
                yield number, cells

    def _find_header(self, path: Path, encoding: str) -> tuple[text.Records, int, list[str]]:
        """The delimiter and the row with which the most cells name a parameter."""
        best, most, failure, empty = None, 0, None, True
        for delimiter in _DELIMITERS:
            records = text.Records(path, encoding, delimiter)
            try:
                for number, cells in islice(records, _TITLE_ROWS):
                    empty = False
                    named = len({fold(cell) for cell in cells} & self._known.keys())
                    if named > most:
                        best, most = (records, number, cells), named
            except ProblemError as error:  # perhaps only because this is the wrong delimiter
                failure = failure or error
        if best is not None:
            return best
        if failure is not None:
            raise failure
        needed = ", ".join(name for name, parameter in self._parameters.items() if parameter.required)
        found = "The book is empty" if empty else f"There is no header in the first {_TITLE_ROWS} rows"
        raise ProblemError(f"{found}. A header row must name the columns {needed}.")

    def _find_parameters(self) -> dict[str, int]:
        places: dict[str, int] = {}
        for k, title in enumerate(self._header):
            name = self._known.get(fold(title))
            if name in places:
                raise ProblemError(
                    f"Row {self._start}: columns {places[name] + 1} and {k + 1} both give {name}. Remove one."
                )
            if name is not None:
                places[name] = k
        others = [title for title in self._header if fold(title) not in self._known]
        missing = []
        for name, parameter in self._parameters.items():
            if name in places or name in self._constants:
                continue
            like = nearest(name, others, 0.6 if parameter.required else 0.75)
            if parameter.required:
                missing.append(name + (f' (is it "{like}"?)' if like else ""))
            elif like:
                self.notes.append(
                    f'Row {self._start}, column "{like}" is not a parameter and only passes through. '
                    f'If it is meant as "{name}", rename it.'
                )
        if missing:
            raise ProblemError(
                f"The header in row {self._start} has no column for {', '.join(missing)}. "
                "Add or rename the column, or give name=value for every row."
            )
        return places

    def _survey(self, guessed: bool) -> set[int]:
        """Count the rows, settle the decimal mark of each column, and return the columns in use."""
        numeric = [k for name, k in self._places.items() if self._parameters[name].kind == "number"]
        seen: dict[int, set[str]] = {k: set() for k in numeric}
        filled: set[int] = set()
        self._count = self._last = 0
        for number, cells in self._body():
            self._count, self._last = self._count + 1, number
            if self._count > text.MAX_ROWS:
                raise ProblemError(
                    f"A book is limited to {text.MAX_ROWS:,} rows. Split it into several files."
                )
            filled.update(k for k, cell in enumerate(cells[: len(self._header)]) if cell)
            for k in numeric:
                if k < len(cells) and len(found := readings(cells[k])) == 1:
                    seen[k].update(found)
            guessed = guessed and not self._note_code_page(number, cells)
        if guessed:
            self._note_code_page(self._start, self._header)
        # Only text with a single reading, such as 0,25, is evidence. Failing any, commas between cells
        # imply decimal points; but a quoted "1,234" there could be from either kind of spreadsheet.
        anywhere = set().union(*seen.values())
        self._assume_point = not anywhere and self._records.delimiter == ","
        self._marks: dict[int, str | None] = {}
        for k, own in seen.items():
            marks = own or anywhere
            self._marks[k] = self._decimal or (next(iter(marks)) if len(marks) == 1 else None)
        return filled

    def _note_code_page(self, number: int, cells: list[str]) -> bool:
        for title, cell in zip(self._header, cells):
            if not cell.isascii():
                self.notes.append(
                    f"The book is not UTF-8, and was read as {text.GUESSED_CODE_PAGE}: row {number}, "
                    f'column "{title}" is "{cell[:60]}". If that is wrong, give --encoding.'
                )
                return True
        return False

    def _note_stray_words(self) -> None:
        """Point out puts under a title like "Type", which would otherwise be priced as calls."""
        absent = [p for name, p in self._parameters.items() if name not in {*self._places, *self._constants}]
        words = {word: p for p in absent for word in p.words if word != p.default}
        for number, cells in self._body() if words else ():
            for title, cell in zip(self._header, cells):
                if parameter := words.get(cell.lower()):
                    self.notes.append(
                        f'Row {number}, column "{title}" says "{cell}", but only passes through: '
                        f"every row is priced with {parameter.name}={parameter.default}. "
                        f'To use it, name it "{parameter.name}".'
                    )
                    return

    def _name_columns(self, filled: set[int], reserved: Sequence[str]) -> dict[int, str]:
        names: dict[int, str] = {}
        taken, repeats = {*reserved, *self._places}, Counter[str]()
        added = {fold(name) for name in reserved}
        for k, title in enumerate(self._header):
            if fold(title) in self._known:
                names[k] = self._known[fold(title)]
            elif title or k in filled:
                name = stem = f"input_{title}" if fold(title) in added else title or f"column_{k + 1}"
                while name in taken:
                    repeats[stem] += 1
                    name = f"{stem}_{repeats[stem] + 1}"
                if title and name != title:
                    self.notes.append(f'Column {k + 1}, "{title}", is kept as "{name}": its name is taken.')
                names[k] = name
                taken.add(name)
        return names

    def _row(self, number: int, cells: list[str]) -> Row:
        shown: dict[str, Any] = {name: cells[k] if k < len(cells) else "" for k, name in self._names.items()}
        if problem := self._not_a_contract(number, cells):
            return Row(number, shown, {}, problem)
        values, problems = dict(self._constants), []
        for name, k in self._places.items():
            parameter, mark = self._parameters[name], self._marks.get(k)
            if self._assume_point and "," not in cells[k]:
                mark = mark or "."
            try:
                if cells[k]:
                    values[name] = parameter.read(cells[k], mark, strict=self._decimal is not None)
                elif parameter.required and name not in values:
                    raise ValueError("the cell is empty.")
                shown[name] = values.get(name, parameter.default)
            except ValueError as error:
                problems.append(f'Row {number}, column "{self._header[k]}": {error}')
        return Row(number, shown, values, " ".join(problems) or None)

    def _not_a_contract(self, number: int, cells: list[str]) -> str | None:
        width = len(self._header)
        if any(cells[width:]) or len(cells) <= max(self._places.values()):
            # Some cell is under the wrong title, and there is no telling which.
            extra = self._records.delimiter.join(cells[width:])
            hint = f' "{extra}" is left over: is a number or name split in two?' if extra else ""
            return f"Row {number} has {len(cells)} cell(s), but the header has {width}.{hint}"
        if number == self._last:
            # The sums of the parameters would make a valid contract, with a meaningless price.
            words = [cell for cell in cells if cell and not readings(cell)]
            if len(words) == 1 and fold(words[0]).rstrip(":") in _TOTALS:
                return f'Row {number} looks like a row of totals. Delete it, or change "{words[0]}".'
        return None
