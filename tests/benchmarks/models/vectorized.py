"""How much faster a cheap component runs with one sample at each node than in single runs.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.models.vectorized``.
"""

import time

import openmdao.api as om
from scipy import stats

import omuq

SAMPLES, LEAST_RATIO = 50_000, 30


class Drag(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("num_nodes", 1, types=int)

    def setup(self):
        self.add_input("speed", shape=self.options["num_nodes"])
        self.add_output("drag", shape=self.options["num_nodes"])

    def compute(self, inputs, outputs):
        outputs["drag"] = 0.6 * inputs["speed"] ** 2


def timed(vectorized, samples):
    """The estimate, and its CPU time with setup and checks."""
    model, start = omuq.SystemModel(Drag, vectorized=vectorized), time.process_time()
    result = omuq.estimate(
        model,
        {"speed": stats.norm(30, 2)},
        {"mean": omuq.Mean("drag")},
        estimator=omuq.MonteCarlo(),
        budget=samples,
        seed=0,
    )
    return result["mean"].value, time.process_time() - start


def main():
    # The first estimate imports much.
    timed("num_nodes", 100)
    (alone, slow), (together, fast) = timed(None, SAMPLES), timed("num_nodes", SAMPLES)
    print(f"{SAMPLES} samples: {slow:.3f} s in single runs, {fast:.3f} s vectorized")
    print(f"ratio {slow / fast:.0f}, means {alone} and {together}")
    assert together == alone
    assert slow / fast >= LEAST_RATIO


if __name__ == "__main__":
    main()
