"""Every family of SciPy and chaospy under each sampler, the slow ones too.

python -m tests.benchmarks.families [POINTS]
"""

import sys

from tests.inputs.distributions.families import FAMILIES, disagreement, has_quick_sampler


def main(points=64):
    agreed = 0
    for name, make in FAMILIES.items():
        count = 8 if "studentized" in name else int(points)
        try:
            distribution = make()
            miss = disagreement(
                distribution, 10**5 if has_quick_sampler(distribution) else count, count
            )
        except ValueError as error:
            print(f"{name}: refused, as {error}", flush=True)
            continue
        agreed += miss < 1
        if not miss < 1:
            print(f"{name}: DISAGREES, by {miss:.3g} times what is allowed", flush=True)
    print(f"{agreed} of {len(FAMILIES)} are the same under every sampler")


if __name__ == "__main__":
    main(*sys.argv[1:])
