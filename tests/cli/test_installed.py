"""Each command as a subprocess, from a wheel installed outside the checkout."""

import contextlib
import json
import math
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.cli.samples import CONTRACT, USER_FILE, call_price, has_rows, read_csv, wait_for, write_book

posix = pytest.mark.skipif(os.name != "posix", reason="uses process groups, terminals or rusage")


@contextlib.contextmanager
def running(process):
    with process:
        try:
            yield process
        finally:
            process.kill()


def test_the_wheel_is_what_runs_and_heavy_libraries_wait(installation):
    script = "import sys, pdesolve.cli; print(pdesolve.__file__); print(*sys.modules)"
    path, modules = installation.run("-c", script, program="python").stdout.splitlines()
    assert Path(path).is_relative_to(installation.scripts.parent)
    heavy = {"matplotlib", "xarray", "dask", "distributed", "tqdm", "tabulate", "openpyxl"}
    assert not heavy & set(modules.split())


def test_models_lists_the_catalogue_through_python_m(installation):
    done = installation.run("-m", "pdesolve", "models", program="python")
    assert done.returncode == 0
    assert "good-deal-option" in done.stdout


def test_price_prints_one_json_object(installation):
    done = installation.run("price", "black-scholes", *CONTRACT, "--rtol", "1e-5", "--json")
    assert json.loads(done.stdout)["price"] == pytest.approx(call_price(100, 95, 0.5, 0.03, 0.2), rel=1e-5)


def test_converge_studies_a_users_file_and_plots_it(installation):
    Path("mine.py").write_text(USER_FILE)
    done = installation.run(
        "converge", "mine.py:problem", "--exact", "exact", "--json", "--plot", "order.png"
    )
    last = json.loads(done.stdout)[-1]
    assert last["order"] == pytest.approx(2, abs=0.15)
    assert last["error"] == pytest.approx(abs(last["value"] - math.exp(-0.5) * math.sin(1)))
    assert Path("order.png").read_bytes().startswith(b"\x89PNG")


def test_validate_prints_value_oracle_error_and_order(installation):
    done = installation.run("validate", "black-scholes")
    assert done.returncode == 0
    assert {"pde", "oracle", "error", "order"} <= set(done.stdout.splitlines()[0].split())
    assert f"{call_price(100, 100, 1, 0.03, 0.15):.9g}" in done.stdout


def test_a_mistake_is_one_line_on_standard_error(installation):
    done = installation.run("price", "black-sholes")
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert 'Did you mean "black-scholes"?' in done.stderr


def test_processes_give_the_same_rows_as_one_and_read_a_pipe(installation, run):
    book = Path(write_book(2100))  # two batches
    book.write_text(book.read_text().replace("T7,100", "T7,-100"))
    done = installation.run("book", "black-scholes", "-", "--jobs", 2, input=book.read_text())
    assert done.returncode == 1
    assert done.stdout == run("book", "black-scholes", book, "--jobs", 1).stdout
    assert [row["id"] for row in read_csv(done.stdout) if row["problem"]] == ["T7"]


@posix
@pytest.mark.parametrize(
    ("jobs", "name", "stop"), [(1, "prices.json", signal.SIGTERM), (2, "prices.csv", signal.SIGINT)]
)
def test_an_interrupted_book_keeps_its_rows_and_the_old_file(installation, jobs, name, stop):
    output, partial = Path(name), Path(name.replace(".", ".partial."))
    output.write_text("yesterday")
    command = ["book", "black-scholes", write_book(20_000), "-o", output, "--jobs", jobs]
    with running(installation.start(*command, start_new_session=True)) as process:
        wait_for(has_rows(partial, 10), process)
        children = psutil.Process(process.pid).children()
        os.killpg(process.pid, stop)  # as a terminal does
        _, stderr = process.communicate(timeout=60)
    assert process.returncode == 130
    assert partial.name in stderr and "Traceback" not in stderr
    assert output.read_text() == "yesterday"
    rows = (json.loads if name.endswith("json") else read_csv)(partial.read_text())
    assert 10 <= len(rows) < 20_000
    assert all(float(row["price"]) > 0 for row in rows)
    # The resource tracker outlives its parent by a moment, and nobody may be left to reap an orphan.
    for child in psutil.wait_procs(children, timeout=3)[1]:
        with contextlib.suppress(psutil.NoSuchProcess):
            assert child.status() == psutil.STATUS_ZOMBIE


@posix
def test_ctrl_c_stops_a_compiled_loop(installation):
    # The first solve loads the kernels, so that the signal finds the second, hours long, in one of them.
    warm = "ps.solve(problem, at=at, nodes={'x': 50}, steps=10)\nopen('started', 'w').write('\\n')\n"
    Path("mine.py").write_text(USER_FILE + warm)
    command = ["converge", "mine.py:problem", "--nodes", 100_000, "--steps", 100_000, "--levels", 3]
    with running(installation.start(*command)) as process:
        wait_for(has_rows("started", 0), process)
        watched = psutil.Process(process.pid)
        before = watched.cpu_times().user
        wait_for(lambda: watched.cpu_times().user > before + 0.7, process)
        process.send_signal(signal.SIGINT)
        _, stderr = process.communicate(timeout=20)
    assert process.returncode == 130
    assert stderr.splitlines()[-1] == "Interrupted."


@posix
def test_a_terminal_gets_a_progress_bar(installation):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    command = ["book", "black-scholes", write_book(20_000), "--jobs", 1]
    with running(installation.start(*command, stdout=subprocess.DEVNULL, stderr=theirs)):
        os.close(theirs)
        seen = b""
        while b"rows/s" not in seen and b"s/ rows" not in seen:
            seen += os.read(ours, 1024)  # raises if the command ends first
    os.close(ours)
    assert b"/20000" in seen


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def cluster(installation):
    """A scheduler and two workers, started as the docs say, listening on loopback only."""
    distributed = pytest.importorskip("distributed")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"program": "python", "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with contextlib.ExitStack() as stack:

        def dask(*arguments):
            return stack.enter_context(
                running(installation.start("-m", "dask", *arguments, *loopback, **quiet))
            )

        scheduler = dask("scheduler", "--port", port)
        workers = [dask("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, scheduler, workers


def test_a_cluster_that_loses_a_worker_gives_the_local_rows(installation, cluster, run):
    address, _, (doomed, _) = cluster
    book = write_book(15_000)
    command = ["book", "black-scholes", book, "--scheduler", address, "-o", "prices.csv"]
    with running(installation.start(*command)) as process:
        # By then each worker has a queue of batches.
        wait_for(has_rows("prices.partial.csv", 5), process)
        doomed.kill()
        assert not Path("prices.csv").exists()
        _, stderr = process.communicate(timeout=600)
    assert process.returncode == 0, stderr
    assert Path("prices.csv").read_text() == run("book", "black-scholes", book, "--jobs", 1).stdout


@pytest.mark.slow
def test_the_loss_of_the_scheduler_ends_the_run_and_keeps_the_rows(installation, cluster):
    address, scheduler, _ = cluster
    command = ["book", "black-scholes", write_book(100_000), "--scheduler", address, "-o", "prices.csv"]
    with running(installation.start(*command)) as process:
        wait_for(has_rows("prices.partial.csv", 20), process)
        scheduler.kill()
        _, stderr = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "was lost" in stderr and "Traceback" not in stderr
    assert len(read_csv(Path("prices.partial.csv").read_text())) >= 20


@pytest.mark.slow
def test_a_closed_pipe_ends_the_run_quietly(installation):
    with running(installation.start("book", "black-scholes", write_book(20_000), "--jobs", 2)) as process:
        process.stdout.readline()
        process.stdout.close()
        assert "Traceback" not in process.stderr.read()
        assert process.wait(timeout=60) != 0


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_named(installation):
    pytest.importorskip("distributed")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        done = installation.run(
            "book", "black-scholes", write_book(2), "--scheduler", address, "-o", "out.csv"
        )
    assert done.returncode == 2
    assert address in done.stderr
    assert not list(Path().glob("out*"))


@posix
@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_ten_times_the_contracts_need_no_more_memory(installation, jobs):
    # Measured from a small parent, since a child's peak starts from the size of the process that made it.
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )

    def peak(count):
        command = [installation.scripts / "pdesolve", "book", "black-scholes", write_book(count)]
        done = installation.run("-c", script, *command, "-o", "prices.csv", "--jobs", jobs, program="python")
        assert len(read_csv(Path("prices.csv").read_text())) == count
        return int(done.stdout) * (1 if sys.platform == "darwin" else 1024)

    peak(500)  # may compile
    # Batches grow until each is a fraction of a second's work, which a smaller book ends too soon to reach.
    assert peak(1_000_000) < peak(100_000) + 16e6


@pytest.mark.slow
def test_the_whole_catalogue_validates(installation):
    from pdesolve.problems import MODELS

    done = installation.run("validate", "--json")
    assert done.returncode == 0, done.stderr
    assert {row["model"] for row in json.loads(done.stdout)} == set(MODELS)
