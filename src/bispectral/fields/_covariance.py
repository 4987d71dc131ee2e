"""Stationary correlation functions of the distance r, with correlation length l."""

import abc
from dataclasses import dataclass, field

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral._support.checks import check_number


@dataclass(frozen=True)
class Covariance(abc.ABC):
    """A kernel of unit variance. A new one is a frozen dataclass that defines `correlation`.

    In a section (2D), a distance along y is first multiplied by `correlation_length / correlation_length_y`.
    """

    correlation_length: float = 10.0  # m
    correlation_length_y: float | None = field(default=None, kw_only=True)  # m; None is the same as along x

    def __post_init__(self) -> None:
        check_number("correlation_length", self.correlation_length, above=0)
        if self.correlation_length_y is not None:
            check_number("correlation_length_y", self.correlation_length_y, above=0)

    @abc.abstractmethod
    def correlation(self, distance: Array) -> Array:
        """Return the correlation of two points that are `distance` apart, in m."""


@dataclass(frozen=True)
class Exponential(Covariance):
    """exp(-r / l), the paper's kernel."""

    def correlation(self, distance: Array) -> Array:
        return np.exp(-distance / self.correlation_length)


@dataclass(frozen=True)
class Gaussian(Covariance):
    """exp(-r^2 / (2 l^2)), the limit of Matern for great smoothness."""

    def correlation(self, distance: Array) -> Array:
        return np.exp(-0.5 * (distance / self.correlation_length) ** 2)


@dataclass(frozen=True)
class Matern(Covariance):
    """2^(1 - nu) / Gamma(nu) s^nu K_nu(s), with s = sqrt(2 nu) r / l and nu the smoothness."""

    smoothness: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("smoothness", self.smoothness, above=0, at_most=20)

    def correlation(self, distance: Array) -> Array:
        nu = self.smoothness
        scaled = np.maximum(np.sqrt(2 * nu) * distance / self.correlation_length, 1e-12)  # K_nu is infinite at 0
        value = 2 ** (1 - nu) / scipy.special.gamma(nu) * scaled**nu * scipy.special.kv(nu, scaled)
        return np.where(distance > 0, value, 1.0)
