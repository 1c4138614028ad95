"""Matrix functions in 60-digit arithmetic."""

import mpmath
import numpy as np

DIGITS = 60


def rounded(matrix):
    return np.array(matrix.tolist(), dtype=complex).real


def exact(function, matrix):
    with mpmath.workdps(DIGITS):
        return rounded(function(mpmath.matrix(matrix)))


def generator(rates, mortality):
    matrix = mpmath.matrix(rates)
    for i, row in enumerate(rates):
        matrix[i, i] = -mpmath.fsum([*row, mortality[i]])
    return matrix


def exact_exponential(rates, mortality, interval, integrals=1):
    """Probabilities and their repeated integrals, from the exponential of [[Q, I], [0, 0]]."""
    size = len(rates)
    with mpmath.workdps(DIGITS):
        big = mpmath.zeros((1 + integrals) * size)
        big[:size, :size] = generator(rates, mortality)
        for i in range(integrals * size):
            big[i, size + i] = 1
        whole = exact(mpmath.expm, big * interval)
    return np.split(whole[:size], 1 + integrals, axis=1)
