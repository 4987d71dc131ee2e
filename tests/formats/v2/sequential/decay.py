import numpy as np


def decay(x):
    t = np.linspace(0, 1, 6)
    return t, np.exp(-8 * t * abs(x[0] - 0.3) + np.sin(x[1]) * t**2)
