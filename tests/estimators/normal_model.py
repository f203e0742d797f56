"""Short ways to estimate statistics of functions of two standard normals, u and v."""

from scipy import stats

import omuq

INPUTS = {"u": stats.norm(), "v": stats.norm()}


def model(f, cost=None, name=None):
    """A model whose output ``y`` is ``f(u, v)``, or ``f(u, v, x)`` if there is a design."""

    def outputs(u, v, **design):
        return {"y": f(u, v, **design)}

    return omuq.FunctionModel(
        outputs, cost=cost, name=name or ("low" if cost else "high"), vectorized=True
    )


def estimate(f, statistic=None, **options):
    """The result of one statistic, named "s": by default the mean."""
    high = f if isinstance(f, omuq.FunctionModel) else model(f)
    return omuq.estimate(high, INPUTS, {"s": statistic or omuq.Mean("y")}, **{"seed": 0} | options)


def assert_true(result, truth):
    assert abs(result["s"].value - truth) <= 4 * result["s"].rmse, result
