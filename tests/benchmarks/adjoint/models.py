"""The models of ``problems``, as OpenMDAO systems and as NumPy functions.

In a function, the last axis of every argument and output is the variable's own, even for a scalar.
Any axis before it counts samples. Every function takes complex steps.
"""

import functools

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.sellar import SellarDerivatives

STEPS = 24
#: From the root end of each step to the tip, over the beam's length.
ARMS = np.linspace(1, 0, STEPS, endpoint=False)
LEGS = np.array([300.0, 500.0, 200.0, 400.0])
LEVEE_PRICES = np.array([1.0, 0.6, 1.5, 0.8, 1.2])
LEVEE_ASSETS = np.array([2.0, 6.0, 1.0, 3.0, 9.0])


class Formula(om.ExplicitComponent):
    """A function as a component, with complex-step partials."""

    def __init__(self, function, defaults):
        super().__init__()
        self.function = function
        self.defaults = {name: np.atleast_1d(value) for name, value in defaults.items()}

    def setup(self):
        for name, value in self.defaults.items():
            self.add_input(name, value)
        for name, value in self.function(**self.defaults).items():
            self.add_output(name, value)
        self.declare_partials("*", "*", method="cs")

    def compute(self, inputs, outputs):
        for name, value in self.function(**inputs).items():
            outputs[name] = value


def total(values):
    return values.sum(axis=-1, keepdims=True)


def columns(values):
    return np.split(values, values.shape[-1], axis=-1)


def sellar_group():
    solver = om.NonlinearBlockGS(atol=1e-12, rtol=1e-12, maxiter=50)
    return SellarDerivatives(nonlinear_solver=solver, linear_solver=om.DirectSolver())


def sellar(x, z):
    """The coupling is a quadratic equation in the root of ``y1``, which may be negative."""
    first, second = columns(z)
    drive = first**2 + second + x - 0.2 * (first + second)
    sign = np.where(drive.real < 0, -1, 1)
    root = np.sqrt(0.01 + sign * drive) - 0.1 * sign
    y1, y2 = sign * root**2, root + first + second
    return {"obj": x**2 + second + y1 + np.exp(-y2), "con1": 3.16 - y1, "con2": y2 - 24}


def crm_wing():
    """The wing of OpenAeroStruct's aerodynamic walkthrough, on 5 panels and with wave drag."""
    from openaerostruct.aerodynamics.aero_groups import AeroPoint
    from openaerostruct.geometry.geometry_group import Geometry
    from openaerostruct.meshing.mesh_generator import generate_mesh

    half = {"symmetry": True}
    mesh, twist = generate_mesh(dict(half, wing_type="CRM", num_x=2, num_y=11, num_twist_cp=5))
    surface = dict(half, name="wing", mesh=mesh, twist_cp=twist, S_ref_type="wetted")
    surface.update(t_over_c_cp=np.array([0.15]), c_max_t=0.303, k_lam=0.05, CL0=0.0, CD0=0.015)
    surface.update(with_viscous=True, with_wave=True)
    flight = {
        "v": (248.136, "m/s"),
        "alpha": (5.0, "deg"),
        "Mach_number": (0.84, None),
        "re": (1e6, "1/m"),
        "rho": (0.38, "kg/m**3"),
        "cg": (np.zeros(3), "m"),
    }
    group = om.Group()
    group.add_subsystem("shape", Geometry(surface=surface), promotes_inputs=["twist_cp"])
    group.add_subsystem("flow", AeroPoint(surfaces=[surface]), promotes=[*flight, "CL", "CD"])
    group.connect("shape.mesh", ["flow.wing.def_mesh", "flow.aero_states.wing_def_mesh"])
    group.connect("shape.t_over_c", "flow.wing_perf.t_over_c")
    for name, (value, units) in flight.items():
        group.set_input_defaults(name, value, units=units)
    return group


@functools.cache
def crm_problem():
    return om.Problem(crm_wing(), reports=False).setup(mode="rev")


@functools.lru_cache(maxsize=4096)
def crm_run(twist, alpha, mach, reynolds, slopes):
    """CL and CD at one point, or their derivatives by the twists."""
    prob = crm_problem()
    for name, value in {"twist_cp": twist, "alpha": alpha, "Mach_number": mach}.items():
        prob.set_val(name, value)
    prob.set_val("re", reynolds)
    prob.run_model()
    if slopes:
        return prob.compute_totals(["CL", "CD"], ["twist_cp"], return_format="array")
    return np.concatenate([prob["CL"], prob["CD"]])


def crm(twist_cp, alpha, Mach_number, re):
    """Runs `crm_wing` sample by sample. Its adjoint carries a complex step in the twists."""
    points = [(tuple(twist_cp.real), *row) for row in np.hstack([alpha, Mach_number, re])]
    values = np.array([crm_run(*point, False) for point in points])
    if np.iscomplexobj(twist_cp):
        values = values + 1j * np.array([crm_run(*point, True) for point in points]) @ twist_cp.imag
    return dict(zip(["CL", "CD"], columns(values), strict=True))


def cooler(sizes, power, ambient, fouling):
    """The temperature of a chip behind a spreader, fins that foul, and a fan."""
    spreader, fins, fan = columns(sizes)
    resistance = 0.12 / spreader + (0.3 / fan**0.6 + fouling) / fins + 0.08 / fan
    return {"temperature": ambient + power * resistance}


def cooler_price(sizes):
    spreader, fins, fan = columns(sizes)
    return {"price": 2 * spreader + 3 * fins + fan**2}


def youn_choi(d):
    """Three limit states, which fail below 1 (Youn and Choi 2004)."""
    a, b = columns(d)
    ellipse = (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120
    return {"g": np.concatenate([a**2 * b / 20, ellipse, 80 / (a**2 + 8 * b + 5)], axis=-1)}


def voyage(speeds, currents, roughness):
    """Fuel and hire over four legs, each against its own current."""
    hourly = 1 + roughness * (speeds / 12) ** 3
    return {"expense": total(LEGS / (speeds - currents) * hourly)}


def reactors(times, temperatures, main_rate, side_rate, offset):
    """Three stirred tanks turn a feed into a product, and the product into waste."""
    feed, product = 1.0, 0.0
    for time, temperature in zip(columns(times), columns(temperatures), strict=True):
        warmth = 1 - 350 / (temperature + offset)
        main, side = main_rate * np.exp(14 * warmth), side_rate * np.exp(26 * warmth)
        feed = feed / (1 + main * time)
        product = (product + main * time * feed) / (1 + side * time)
    return {"feed": feed, "waste": 1 - feed - product}


def cruise(aspect_ratio, thickness, lift, friction, mach):
    """Drag over lift."""
    profile = friction * (1 + 2 * thickness + 60 * thickness**4)
    wave = 0.002 * np.exp(25 * (mach + thickness + 0.1 * lift - 0.95))
    return {"glide": (profile + wave) / lift + lift / (0.8 * np.pi * aspect_ratio)}


def gust(aspect_ratio, thickness, gust_speed, strength):
    """The mass of a spar that just bears a gust, in tonnes."""
    load_factor = 1 + 0.12 * gust_speed * aspect_ratio / (aspect_ratio + 2)
    return {"spar": 0.008 * load_factor * aspect_ratio**1.5 / (thickness * strength)}


def mission(aspect_ratio, thickness, mean_glide, safe_spar):
    """Breguet's range equation, and how much of the fuel the wing cannot hold, in tonnes."""
    empty = 40 + safe_spar
    fuel = empty * (np.exp(5 * mean_glide) - 1)
    return {"takeoff": empty + fuel, "overflow": fuel - 400 * thickness / np.sqrt(aspect_ratio)}


def rosenbrock(x):
    head, tail = x[..., :-1], x[..., 1:]
    return {"f": total(100 * (tail - head**2) ** 2 + (1 - head) ** 2)}


def beam_influences(heights):
    """Stresses, and the deflection of the tip, under a unit tip load and a unit spread load."""
    moments, inner = np.array([ARMS, ARMS**2 / 2]), ARMS - 1 / STEPS
    work = np.array([(ARMS**3 - inner**3) / 3, (ARMS**4 - inner**4) / 8])
    return moments / heights**2, total(work / heights**3)


def stepped_beam(heights, tip_load, spread_load, weakness, compliance):
    stress, deflection = beam_influences(heights)
    return {
        "stress": weakness * (tip_load * stress[0] + spread_load * stress[1]),
        "deflection": compliance * (tip_load * deflection[0] + spread_load * deflection[1]),
    }


def levees(heights, floods):
    """The price of five levees on one river, and the damage behind them."""
    return {"loss": total(LEVEE_PRICES * heights + LEVEE_ASSETS * (floods / heights) ** 1.5)}


def antenna(sides, pointing):
    """A larger aperture has more gain and a narrower beam. The gain peaks at the mean pointing."""
    return {"gain": sides.prod() * np.exp(-total((sides * pointing) ** 2))}
