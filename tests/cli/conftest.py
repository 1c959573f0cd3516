"""Two ways to run the command: in this process, and from a wheel installed outside the checkout."""

import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pytest

from pdesolve.cli import main

ROOT = Path(__file__).parents[2]


@dataclass
class Installation:
    scripts: Path
    environment: dict

    def start(self, *arguments, program="pdesolve", **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        command = [self.scripts / program, *map(str, arguments)]
        return subprocess.Popen(command, env=self.environment, **{**streams, **options})

    def run(self, *arguments, input=None, **options):
        with self.start(*arguments, stdin=subprocess.PIPE, **options) as process:
            try:
                stdout, stderr = process.communicate(input, timeout=900)
            finally:
                process.kill()
        assert "Traceback" not in stderr, stderr
        return subprocess.CompletedProcess(arguments, process.returncode, stdout, stderr)


def _can_build_offline():
    try:
        return int(version("setuptools").split(".")[0]) >= 77
    except PackageNotFoundError:
        return False


def _build_wheel(folder):
    # From a copy, since setuptools leaves its build folders beside the source.
    source = folder / "source"
    shutil.copytree(ROOT / "pdesolve", source / "pdesolve", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    offline = ["--no-isolation"] if _can_build_offline() else []
    subprocess.run([sys.executable, "-m", "build", "--wheel", *offline, "-o", folder, source], check=True)
    return next(folder.glob("*.whl"))


def _reuse_compiled_kernels(packages):
    """Copy the checkout's numba cache, which is valid for sources of the same size and time."""
    for index in (ROOT / "pdesolve").rglob("*.nb[ic]"):
        copy = packages / index.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True, parents=True)
        shutil.copy(index, copy)
    for source in (packages / "pdesolve").rglob("*.py"):
        shutil.copystat(ROOT / source.relative_to(packages), source)


@pytest.fixture(scope="session")
def installation(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    wheel, home = _build_wheel(folder), folder / "venv"
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    scripts, packages = Path(paths["scripts"]), Path(paths["purelib"])
    pip = [sys.executable, "-m", "pip", "--python", shutil.which("python", path=scripts)]
    subprocess.run([*pip, "install", "--no-deps", "--no-index", "--no-compile", wheel], check=True)
    # The dependencies are borrowed. Their own .pth files, which lead to the checkout, are not read.
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    _reuse_compiled_kernels(packages)
    environment = {k: x for k, x in os.environ.items() if k not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")}
    return Installation(scripts, environment)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def run(capsys):
    """Run the command in this process, which saves the second that a new one takes to start."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments], prog_name="pdesolve")
        return subprocess.CompletedProcess(arguments, stop.value.code, *capsys.readouterr())

    return call
