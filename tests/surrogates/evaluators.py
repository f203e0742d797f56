"""A stand-in for the estimators' bench, around a plain function."""

import numpy as np

from omuq.models.run_table import RunTable
from omuq.surrogates.base import Pilot
from omuq.surrogates.layout import Layout
from tests.surrogates.spaces import random_points


class FunctionEvaluator:
    """Runs a vectorized function that returns a dict of outputs, and counts the cost."""

    def __init__(self, variables, function, design=None):
        self.variables, self.function, self.design = variables, function, design or {}
        self.pilot, self.cost, self.known = None, 0.0, {}
        outputs = self._outputs(random_points(variables, 2))
        self.layout = Layout({name: value.shape[1:] for name, value in outputs.items()})

    def with_pilot(self, runs, remaining=np.inf, plain_runs=np.inf, seed=0):
        points = random_points(self.variables, runs, seed)
        self.pilot = Pilot(RunTable(points, self.values(points)), remaining, plain_runs)
        return self

    def inputs(self, points):
        return self.variables.space.assemble(self.design, self.variables.draws(points))

    def values(self, points):
        return self.layout.values(self._outputs(points))

    def run(self, points):
        new = {point.tobytes() for point in points} - set(self.known)
        self.known |= dict.fromkeys(new)
        self.cost += len(new)
        return self.values(points)

    def has_paid(self, label, key):
        return (label, key) in self.known

    def paid(self, label, key, cost, compute):
        if (label, key) not in self.known:
            self.cost += cost
            self.known[label, key] = compute()
        return self.known[label, key]

    def _outputs(self, points):
        return self.function(**self.design | self.inputs(points))


def placed(surrogate, evaluator):
    surrogate._check(evaluator.variables)
    return surrogate._place(evaluator.variables, evaluator)
