"""Arithmetic that gives the same bits on every processor and operating system.

IEEE 754 fixes the results of +, -, *, / and the square root. It does not fix those of sin, cos, hypot or pow, and a
compiled product such as `a @ b` may fuse or reorder its steps. Bouncing balls magnify a difference in the last bit
to a whole pixel within seconds. So whatever decides a stimulus uses the five fixed operations and these functions.
"""

import math

import numpy as np

_TAYLOR_TERMS = 12  # Up to a quarter turn, the next term is below 1e-20.


def sin(radians: float) -> float:
    """The sine, from its Taylor series."""
    half_turns = round(radians / math.pi)
    rest = radians - half_turns * math.pi
    series = 1.0
    for term in range(_TAYLOR_TERMS, 0, -1):
        series = 1.0 - series * rest * rest / (2 * term * (2 * term + 1))
    return -rest * series if half_turns % 2 else rest * series


def cos(radians: float) -> float:
    return sin(radians + math.pi / 2)


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The dot products of vectors whose last axis holds x and y."""
    return first[..., 0] * second[..., 0] + first[..., 1] * second[..., 1]


def length(vectors: np.ndarray) -> np.ndarray:
    """The lengths of vectors whose last axis holds x and y."""
    return np.sqrt(dot(vectors, vectors))


def uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A draw like `rng.uniform`, whose multiplication and addition some compilers fuse."""
    return low + (high - low) * rng.random()
