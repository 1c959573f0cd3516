import csv
import io
import json
import math
import os

import pytest

from pdesolve.books.writer import Destination, RowWriter


def written(rows, format):
    stream = io.StringIO(newline="")
    with RowWriter(stream, list(rows[0]), format) as writer:
        for row in rows:
            writer.write(row)
    return stream.getvalue()


def cells(rows):
    return list(csv.reader(io.StringIO(written(rows, "csv"), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+cmd|x", "-2+3", "@SUM(A1)", " =1", "\t=1", "\r=1", "＝1"])
def test_text_never_becomes_a_formula_in_a_cell_or_a_header(text):
    assert cells([{text: text}]) == [["'" + text], ["'" + text]]


@pytest.mark.parametrize("text", ["-0.5", "-0,5", "-5%", "+3", "a=b", "x\r=1", 'say "x", y'])
def test_numbers_and_harmless_text_are_left_alone(text):
    assert cells([{"a": text}])[1:] == [[text]]


def test_json_is_strict_and_keeps_text_as_it_is():
    text = written([{"a": math.inf, "b": math.nan, "c": "=1"}], "json")
    assert json.loads(text) == [{"a": "inf", "b": None, "c": "=1"}]


@pytest.mark.skipif(os.name != "posix", reason="uses links and modes")
def test_a_file_is_replaced_only_at_the_end_and_keeps_its_mode_and_links(tmp_path):
    path, link = tmp_path / "out.csv", tmp_path / "latest.csv"
    path.write_text("old")
    path.chmod(0o600)
    link.symlink_to(path)
    with Destination(link) as stream:
        stream.write("new")
        stream.flush()
        assert path.read_text() == "old"
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o600, True)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("keep", [False, True])
def test_a_failure_damages_neither_the_file_nor_an_earlier_partial_one(tmp_path, keep):
    before = {"out.csv": "old", "out.partial.csv": "earlier"}
    for name, content in before.items():
        (tmp_path / name).write_text(content)
    destination = Destination(tmp_path / "out.csv")
    with pytest.raises(KeyboardInterrupt), destination as stream:
        stream.write("some")
        destination.keep = keep
        raise KeyboardInterrupt
    kept = {"out.partial2.csv": "some"} if keep else {}
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == before | kept
