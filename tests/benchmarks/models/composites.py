"""Statistics, speed and sensitivities of the holed plate and the T-joint.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.models.composites``.
"""

import time

import numpy as np

from tests.components.tail_reference import STRUCTURES, composite_samples, upper_tail

SAMPLES, BATCH = 4096, 64


def compare_meshes(function, output, samples):
    values, times = {"fine": [], "coarse": []}, {"fine": [], "coarse": []}
    # The meshes take turns, so that other work on the machine slows both alike.
    for first in range(0, len(samples), BATCH):
        for mesh in values:
            start = time.process_time()
            values[mesh] += [function(mesh=mesh, **x)[output] for x in samples[first:][:BATCH]]
            times[mesh].append(1000 * (time.process_time() - start) / BATCH)
    for mesh, y in values.items():
        var, cvar = upper_tail(np.array(y))
        print(f"  {mesh}: mean {np.mean(y):.5g}, std {np.std(y):.3g}, VaR {var:.5g}", end="")
        print(f", CVaR {cvar:.5g}, {np.median(times[mesh]):.2f} ms")
    print(f"  coarse cost {np.median(np.divide(times['coarse'], times['fine'])):.3f}")
    print(f"  correlation {np.corrcoef(list(values.values()))[0, 1]:.5f}")


def print_effects(function, output, samples):
    """Root mean square change from giving one input its value in another sample, over √2."""
    base = np.array([function(**x)[output] for x in samples])
    for name in samples[0]:
        others = np.roll([x[name] for x in samples], 1)
        moved = [function(**x | {name: v})[output] for x, v in zip(samples, others, strict=True)]
        print(f"  {name}: {100 * np.sqrt(np.mean((moved / base - 1) ** 2) / 2):.2g}%")


def main():
    for name, (function, output, tables) in STRUCTURES.items():
        samples = composite_samples(*tables, SAMPLES)
        print(name)
        compare_meshes(function, output, samples)
        print_effects(function, output, list(np.random.default_rng(0).choice(samples, 32)))


if __name__ == "__main__":
    main()
