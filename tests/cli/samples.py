"""Books and a user's file for the tests of the command line, and an independent price."""

import csv
import io
import math
import time
from pathlib import Path
from statistics import NormalDist

CONTRACT = ["spot=100", "strike=95", "maturity=0.5", "rate=3%", "volatility=0.2"]

USER_FILE = """
import numpy as np
import pdesolve as ps

def heat(diffusion=0.5):
    return ps.Problem(
        domain={"x": (0, np.pi)},
        horizon=1.0,
        terminal=lambda x: np.sin(x),
        volatility={"x": np.sqrt(2 * diffusion)},
        boundary={"x": (ps.Dirichlet(0), ps.Dirichlet(0))},
    )

problem = heat()
at = {"x": 1.0}

def exact(x):
    return np.exp(-0.5) * np.sin(x)

def broken():
    return undefined_name

system = ps.System(a=heat(0.5), b=heat(2))

if __name__ == "__main__":
    raise SystemExit("the file was run as a script")
"""


def call_price(spot, strike, maturity, rate, volatility):
    deviation, cdf = volatility * math.sqrt(maturity), NormalDist().cdf
    d = (math.log(spot / strike) + rate * maturity) / deviation + deviation / 2
    return spot * cdf(d) - strike * math.exp(-rate * maturity) * cdf(d - deviation)


def write_book(count, name="trades.csv"):
    rows = (f"T{k},100,{90 + 20 * k / count},1,0.03,{0.15 + k % 7 / 50:.2f}\n" for k in range(count))
    Path(name).write_text("id,spot,strike,maturity,rate,volatility\n" + "".join(rows))
    return name


def read_csv(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def wait_for(condition, process):
    deadline = time.monotonic() + 600
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def has_rows(name, count):
    return lambda: Path(name).exists() and Path(name).read_bytes().count(b"\n") > count
