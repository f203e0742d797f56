"""Seeded results of each engine, which show whether a change has moved any number.

After a change that is meant to move them: python -m tests.compatibility.seeded
"""

import hashlib

import numpy as np
from scipy import linalg, special

import omuq
from tests.compatibility.files import FOLDER, write_table
from tests.compatibility.studies import MOMENTS, STUDIES, TAILS, estimates, run

FILE = FOLDER / "seeded.json"
ALL = MOMENTS | TAILS | {"quantile": omuq.Quantile("y", 0.9), "variance": omuq.Variance("y")}
CASES = {
    "every_statistic": estimates(omuq.MonteCarlo(), ALL, rmse=0.05),
    **{
        name: STUDIES[name]
        for name in ("sobol", "combined", "chaos_control", "slsqp", "mfis", "trust_region")
    },
}


def outcome(name):
    """The last result of a case, and the runs of all its results."""
    found, calls = run(CASES[name], None)
    return {"estimates": found["results"][-1]["estimates"], "calls": calls}


def rounding():
    """Tells apart machines that round differently, on which a search takes other paths."""
    table = np.random.default_rng(0).random((96, 96))
    square = np.exp(-table) @ np.log(table).T
    factor = linalg.cholesky(square @ square.T + np.eye(96))
    parts = factor, linalg.svdvals(square), special.ndtri(table), table**1.5
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]


if __name__ == "__main__":
    write_table(FILE, {"rounding": rounding()} | {name: outcome(name) for name in CASES})
