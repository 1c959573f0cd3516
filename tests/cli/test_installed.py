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
    assert not {"matplotlib", "xarray", "dask", "distributed", "tqdm", "tabulate"} & set(modules.split())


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
    book = Path(write_book(40))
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
    for child in children:
        with contextlib.suppress(psutil.NoSuchProcess):
            assert child.status() == psutil.STATUS_ZOMBIE or "resource_tracker" in " ".join(child.cmdline())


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


def test_a_cluster_that_loses_a_worker_gives_the_local_rows(installation, run):
    distributed = pytest.importorskip("distributed")
    book = write_book(400)
    local = run("book", "black-scholes", book, "--jobs", 1).stdout
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        contextlib.ExitStack() as stack,
    ):
        address = cluster.scheduler_address
        worker = ["-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--nthreads", 1]
        worker += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        quiet = {"program": "python", "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        doomed, _ = (
            stack.enter_context(running(installation.start(*worker, "--name", name, **quiet)))
            for name in ("doomed", "spared")
        )
        client.wait_for_workers(2, timeout=120)
        command = ["book", "black-scholes", book, "--scheduler", address, "-o", "prices.csv"]
        process = stack.enter_context(running(installation.start(*command)))
        state = next(w for w in cluster.scheduler.workers.values() if w.name == "doomed")
        wait_for(lambda: has_rows("prices.partial.csv", 5)() and state.processing, process)
        doomed.kill()
        assert not Path("prices.csv").exists()
        _, stderr = process.communicate(timeout=600)
        assert len(client.nthreads()) == 1
    assert process.returncode == 0, stderr
    assert Path("prices.csv").read_text() == local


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
def test_ten_thousand_contracts_need_no_more_memory_than_five_hundred(installation, jobs):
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
    assert peak(10_000) < peak(500) + 8e6


@pytest.mark.slow
def test_the_whole_catalogue_validates(installation):
    from pdesolve.problems import MODELS

    done = installation.run("validate", "--json")
    assert done.returncode == 0, done.stderr
    assert {row["model"] for row in json.loads(done.stdout)} == set(MODELS)
