"""A 1C discharge of an aged lithium-ion cell, by PyBaMM's single-particle model with electrolyte."""

import os

import numpy as np

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

# The lithium lost, the contact resistance in ohm, and the positive particles' diffusivity in m2/s, behind measured.csv.
TRUTH = {"lithium_lost": 0.12, "resistance": 0.011, "diffusivity": 3e-15}


def voltage(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the minutes and the voltage, up to the cut-off at 2.5 V. So each run has an end of its own."""
    lithium_lost, resistance, diffusivity = x
    cell = pybamm.ParameterValues("Chen2020")
    cell["Initial concentration in negative electrode [mol.m-3]"] *= 1 - lithium_lost
    cell["Contact resistance [Ohm]"] = resistance
    cell["Positive particle diffusivity [m2.s-1]"] = diffusivity
    model = pybamm.lithium_ion.SPMe({"contact resistance": "true"})
    solution = pybamm.Simulation(model, parameter_values=cell).solve([0, 4000], t_interp=np.arange(0, 4000, 20.0))
    return solution["Time [min]"].entries, solution["Voltage [V]"].entries


if __name__ == "__main__":  # prints measured.csv
    minutes = np.arange(2, 51, 2)
    exact = np.interp(minutes, *voltage(np.array(list(TRUTH.values()))))
    print("time [min],voltage [V],sd")
    for minute, volts in zip(minutes, np.random.default_rng(0).normal(exact, 0.005), strict=True):
        print(f"{minute},{volts:.4f},0.005")
