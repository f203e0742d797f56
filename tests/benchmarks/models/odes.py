"""Statistics, integration error and speed of the Lorenz and drivetrain models.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.models.odes``.
"""

import time

import numpy as np

from tests.components.ode_reference import MODELS, adaptive_solution, sobol_inputs


def milliseconds(function, inputs):
    def once():
        start = time.process_time()
        function(**inputs)
        return 1000 * (time.process_time() - start)

    return np.median([once() for _ in range(7)])


def main():
    np.set_printoptions(precision=3, suppress=True, linewidth=100)
    for name, model in MODELS.items():
        inputs = sobol_inputs(model.inputs, 2**16)
        values = model.function(**inputs)[model.output]
        some, one = ({key: x[:count] for key, x in inputs.items()} for count in (700, 1))
        exact = model.outputs(model.times, adaptive_solution(model, some), **some)[model.output]
        error = np.abs(values[:700] - exact) / values.std(axis=0)
        print(f"{name}\n  times {np.array(model.times)}")
        print(f"  mean {values.mean(axis=0)}\n  std {values.std(axis=0)}")
        print(f"  largest error of 700 samples, over the std: {error.max():.0e}")
        print(f"  one sample: {milliseconds(model.function, one):.0f} ms")
        print(f"  700 samples: {milliseconds(model.function, some):.0f} ms")


if __name__ == "__main__":
    main()
