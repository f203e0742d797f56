"""Aviary's advanced single aisle, re-sized by a plain loop for each mass of its wing.

The aircraft flies Aviary's default energy-state mission. Aviary runs the mission filed beside the
aircraft with SNOPT: SLSQP stops on that one at once, with a singular matrix.

Run with ``OMP_NUM_THREADS=1 python -m tests.benchmarks.models.aviary_sizing``. It needs
``aviary==1.0.1``.
"""

import contextlib
import copy
import tempfile
import time

import numpy as np

AIRCRAFT = "models/aircraft/advanced_single_aisle/advanced_single_aisle_FLOPS.csv"
WING_MASS_SCALER = "aircraft:wing:mass_scaler"
GROSS_MASS = "aircraft:design:gross_mass"
FUEL = "mission:total_fuel_mass"
#: The wing's mass scaler in the aircraft's file.
NOMINAL_SCALER = 0.7412


def build():
    """The sizing problem, ready for ``run_driver``, which writes colorings to a folder."""
    import aviary.api as av
    from aviary.models.missions.energy_state_default import phase_info

    prob = av.AviaryProblem(verbosity=av.Verbosity.QUIET, reports=False)
    prob.load_inputs(AIRCRAFT, copy.deepcopy(phase_info))
    prob.check_and_preprocess_inputs()
    prob.build_model()
    prob.add_driver("SLSQP", max_iter=100)
    prob.add_design_variables()
    prob.add_objective()
    # Aviary's setup also sets the initial guesses.
    prob.setup()
    prob.set_solver_print(-1)
    return prob


def loop(scalers):
    """Gross masses and fuels in lbm, from a new Problem for each value of `WING_MASS_SCALER`.

    A value replaces `NOMINAL_SCALER`, and does not multiply it.
    """
    gross_masses, fuels = [], []
    for scaler in scalers:
        prob = build()
        prob.set_val(WING_MASS_SCALER, scaler)
        if not prob.run_driver().success:
            raise RuntimeError(f"the sizing failed with {WING_MASS_SCALER} = {scaler}")
        gross_masses.append(prob.get_val(GROSS_MASS, units="lbm").item())
        fuels.append(prob.get_val(FUEL, units="lbm").item())
    return np.array(gross_masses), np.array(fuels)


def main():
    # The three-point Gauss-Hermite rule, for a factor that is normal (1, 0.05).
    factors, weights = 1 + 0.05 * np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        masses = loop(NOMINAL_SCALER * factors)
    print(f"factors {factors}: {time.process_time() - start:.1f} s")
    for name, values in zip([GROSS_MASS, FUEL], masses, strict=True):
        mean = weights @ values
        std = np.sqrt(weights @ (values - mean) ** 2)
        print(f"{name}: {values.round(2)} lbm, mean {mean:.2f}, std {std:.2f}")


if __name__ == "__main__":
    main()
