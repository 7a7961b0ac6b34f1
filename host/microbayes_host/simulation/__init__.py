"""`microbayes simulate`: a log drawn from a model's own noise, with the true states."""

from microbayes_host.simulation.synthetic import Simulation, simulate

__all__ = ["Simulation", "simulate"]
