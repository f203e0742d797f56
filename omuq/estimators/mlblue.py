"""The multilevel best linear unbiased estimator."""

import itertools
from collections.abc import Sequence

from ..statistics.tags import Tag
from .base import SamplingEstimator, low_fidelity_subsets
from .core.groups import Scheme, Source
from .multifidelity import multifidelity_schemes


class MLBLUE(SamplingEstimator):
    """Runs any set of the models on shared samples (Schaden and Ullmann 2020).

    It suits low-fidelity models with no natural order, such as several that each have a part of the
    physics. Of more than four, the four that do best on the pilot are kept.

    Parameters
    ----------
    sampler : {"random", "sobol", "lhs"}
        As for ``MonteCarlo``.
    pilot : int, optional
        The samples taken before anything is judged.
    """

    _tag = Tag("MLBLUE")
    _needs_low_fidelity = True
    _most_helpers = 4
    _method = "MLBLUE"

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        schemes = multifidelity_schemes(models)
        for subset in low_fidelity_subsets(models):
            if len(subset) > 1:
                used = [models[i] for i in (0, *subset)]
                sizes = range(len(used), 0, -1)
                schemes.append([g for size in sizes for g in itertools.combinations(used, size)])
        return schemes
