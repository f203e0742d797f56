"""The warning that a number is less accurate than was asked for, or than it looks."""


class AccuracyWarning(UserWarning):
    """An estimate missed its tolerance or has too few runs, or a surrogate is poor.

    Examples
    --------
    The budget ends long before the tolerance is met.

    >>> import warnings
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 2 * u}, name="lever")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> options = {"estimator": omuq.MonteCarlo(), "rmse": 0.001, "budget": 50, "seed": 0}
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     result = omuq.estimate(model, inputs, statistics, **options)
    >>> omuq.AccuracyWarning in [warning.category for warning in caught]
    True
    >>> result.converged
    False
    """
