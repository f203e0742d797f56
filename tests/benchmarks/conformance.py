"""The conformance suite, with its figures: ``python -m tests.benchmarks.conformance drawn``.

``drawn`` runs cases from the generator, ``fixed`` the 21 that never change, and ``hard`` those of
``hard_cases``. A star marks a miss, and makes the exit status 1.
"""

import argparse
import sys

import numpy as np

from omuq.testing.cases import FIXED_CASES, draw_case, fixed_case
from omuq.testing.trials import trial
from tests.conformance.hard_cases import HARD_CASES, lognormal_searches
from tests.conformance.methods import ALONE, HELPED


def run(name, method, cases, given):
    trials = []
    for label, case in cases:
        trials.append(trial(method, case, given.seeds, given.first, given.most))
        print(f"{name} {label}{' ' if trials[-1].passes else '*'} {trials[-1]}", flush=True)
    if len(trials) > 1:
        ratios, missed = [t.score.ratio for t in trials], [t for t in trials if not t.passes]
        print(
            f"{name}: {len(trials) - len(missed)} of {len(trials)} pass, "
            f"{sum(t.passes and not t.score.passes for t in trials)} of them by warning; "
            f"{sum(t.score.is_safe for t in missed)} of the others only overstate. "
            f"Ratios {min(ratios):.2f} to {max(ratios):.2f}, "
            f"least coverage {min(t.score.coverage for t in trials):.2f}, "
            f"costs {min(t.cost for t in trials):.2f} to {max(t.cost for t in trials):.2f}, "
            f"{np.mean([t.warned for t in trials]):.1%} of estimates warned",
            flush=True,
        )
    return all(each.passes for each in trials)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["drawn", "fixed", "hard"])
    parser.add_argument("--methods", nargs="+", choices=HELPED)
    parser.add_argument("--cases", type=int, default=49, help="how many to draw")
    parser.add_argument("--first", type=int, default=0, help="the first case, and the first seed")
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--most", type=int, default=400, help="the most seeds, after a miss")
    parser.add_argument("--runs", type=int, default=1000, help="of plain sampling, if fixed")
    parser.add_argument("--budget", action="store_true", help="spend those, with no tolerance")
    parser.add_argument("--failing", action="store_true", help="skip samples that fail")
    given = parser.parse_args()

    if given.part == "hard":
        passed = [run(n, ALONE[m], [("", case)], given) for n, (m, case) in HARD_CASES.items()]
        searches = lognormal_searches(range(given.first, given.first + given.seeds))
        print(f"searches {' ' if searches.passes else '*'} {searches}")
        return not (all(passed) and searches.passes)
    if given.part == "drawn":
        methods = ALONE
        cases = [(n, draw_case(n)) for n in range(given.first, given.first + given.cases)]
    else:
        methods, options = HELPED, {"failing": given.failing, "by_budget": given.budget}
        cases = [(n, fixed_case(n, given.runs, **options)) for n in range(FIXED_CASES)]
    passed = [run(name, methods[name], cases, given) for name in given.methods or methods]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
