"""No command depends on what the encoding of its standard streams can hold."""

import io
import json
import sys
from pathlib import Path

import pytest

from pdesolve.cli import main
from pdesolve.problems import MODELS
from tests.cli.samples import USER_FILE


@pytest.fixture(params=["cp1252", "cp437", "cp932", "latin-1"])
def run(request, monkeypatch):
    """Run the command on strict streams, and return its status and the bytes written to each."""

    def call(*arguments):
        streams = [io.TextIOWrapper(io.BytesIO(), request.param, write_through=True) for _ in range(2)]
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            main(list(arguments), prog_name="pdesolve")
        assert {(stream.encoding, stream.errors) for stream in streams} == {(request.param, "strict")}
        return stop.value.code, *(stream.buffer.getvalue() for stream in streams)

    call.encoding = request.param
    return call


def test_every_page_of_help_is_printed(run):
    pages = [["models"], *(["models", name] for name in MODELS), *([name, "-h"] for name in main.commands)]
    for page in pages:
        status, output, errors = run(*page)
        assert (status, errors) == (0, b"") and output.decode(run.encoding)


@pytest.mark.parametrize("arguments", [["models", "λ≤क"], ["λ≤क"], ["models", "--λ≤क"]])
def test_a_message_spells_out_what_the_encoding_lacks(run, arguments):
    status, _, errors = run(*arguments)
    expected = {"cp437": "lambda≤", "cp932": "λ<="}.get(run.encoding, "lambda<=") + "\\u0915"
    assert status == 2 and expected in errors.decode(run.encoding)


def test_a_users_file_may_print_anything(run):
    Path("mine.py").write_text(f'{USER_FILE}\nprint("2ξv")\nraise ValueError("2ξv")\n', encoding="utf-8")
    status, output, errors = run("validate", "mine.py:heat")
    expected = "2ξv" if run.encoding == "cp932" else "2 xi v"
    assert status == 2 and expected in output.decode(run.encoding) and expected in errors.decode(run.encoding)


def test_results_are_utf8_all_the_same(run):
    Path("book.csv").write_text("spot,σ\n?,東京\n", encoding="utf-8")
    constants = ["strike=100", "maturity=1", "rate=0", "volatility=0.2"]
    _, output, _ = run("book", "black-scholes", "book.csv", *constants, "--format", "json")
    assert json.loads(output.decode("utf-8"))[0]["σ"] == "東京"
