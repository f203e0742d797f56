"""Aviary's advanced single aisle, re-sized in each sample by omuq and by a plain loop.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.models.aviary_sizing``. It needs
``aviary==1.0.1``, and fails if the two disagree. With ``--quadrature`` it runs only the loop, at
three Gauss points.
"""

import argparse
import contextlib
import tempfile
import time
from unittest import mock

import numpy as np

import omuq
from omuq_examples.single_aisle import (
    FUEL,
    GROSS_MASS,
    INPUTS,
    WING_MASS_SCALER,
    build,
    resized,
)

SAMPLES = 8
#: In lbm. The two start SLSQP from different points, and it stops within its tolerance.
AGREEMENT = 1e-3


def loop(scalers):
    """Gross masses and fuels in lbm, from a new Problem for each value of `WING_MASS_SCALER`."""
    gross_masses, fuels = [], []
    for scaler in scalers:
        prob = build()
        prob.set_val(WING_MASS_SCALER, scaler)
        if not prob.run_driver().success:
            raise RuntimeError(f"the sizing failed with {WING_MASS_SCALER} = {scaler}")
        gross_masses.append(prob.get_val(GROSS_MASS, units="lbm").item())
        fuels.append(prob.get_val(FUEL, units="lbm").item())
    return np.array(gross_masses), np.array(fuels)


def quadrature():
    scores, weights = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
    normal = INPUTS[WING_MASS_SCALER]
    masses = loop(normal.mean() + normal.std() * scores)
    for name, values in zip([GROSS_MASS, FUEL], masses, strict=True):
        mean = weights @ values
        std = np.sqrt(weights @ (values - mean) ** 2)
        print(f"{name}: {values.round(2)} lbm, mean {mean:.2f}, std {std:.2f}")


def sampled(title, **options):
    """The four statistics by plain sampling, and the sizings that this process made for them."""
    from aviary.api import AviaryProblem

    start, run_driver = time.perf_counter(), AviaryProblem.run_driver
    with mock.patch.object(AviaryProblem, "run_driver", autospec=True) as sizing:
        sizing.side_effect = run_driver
        result = resized(estimator=omuq.MonteCarlo(), budget=SAMPLES, **options)
    values = np.array([estimate.value for estimate in result.values()])
    seconds = time.perf_counter() - start
    print(f"{title:9} {values.round(3)}, {sizing.call_count} sizings here, {seconds:.0f} s")
    return values, sizing.call_count


def stored_runs(path):
    with omuq.Store(path) as store:
        return store.runs()


def comparison():
    serial, _ = sampled("serial", store="serial.db")
    runs = stored_runs("serial.db")
    replayed, sizings = sampled("replayed", store="serial.db")
    on_workers, _ = sampled("2 workers", workers=2)

    start = time.perf_counter()
    masses = loop(runs.inputs[WING_MASS_SCALER].ravel())
    looped = np.ravel([[values.mean(), values.std(ddof=1)] for values in masses])
    print(f"{'loop':9} {looped.round(3)}, {time.perf_counter() - start:.0f} s")
    for name, values in zip([GROSS_MASS, FUEL], masses, strict=True):
        gap = np.abs(runs.outputs[name].ravel() - values).max()
        print(f"{name}: {len(values)} samples differ by at most {gap:.1e} lbm")
        assert gap < AGREEMENT

    np.testing.assert_allclose(serial, looped, rtol=0, atol=AGREEMENT)
    np.testing.assert_array_equal(on_workers, serial)
    np.testing.assert_array_equal(replayed, serial)
    assert len(stored_runs("serial.db").failed) == SAMPLES
    # The nominal optimum, and the store's probe for a changed model.
    assert sizings <= 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quadrature", action="store_true", help="the reference statistics")
    chosen = quadrature if parser.parse_args().quadrature else comparison
    np.set_printoptions(suppress=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        chosen()
