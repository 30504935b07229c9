"""The paper's sections 2 and 3 as printed: slow, one subject at a time, with full matrices.

theta is (beta0, beta1, gamma0, gamma1). Nothing here uses the package.
"""

import numpy as np
from scipy.linalg import block_diag


def basis(u, degree, knots):
    return np.array([u**j for j in range(degree + 1)] + [max(u - k, 0) ** degree for k in knots])


def basis_slope(u, degree, knots):
    powers = [j * u ** max(j - 1, 0) for j in range(degree + 1)]
    return np.array(powers + [degree * (u - k) ** (degree - 1) * (u > k) for k in knots])


def second_basis_matrix(size, structure):
    if structure == "exchangeable":
        return np.ones((size, size)) - np.eye(size)
    return np.eye(size, k=1) + np.eye(size, k=-1)


class Paper:
    def __init__(self, subjects, degree, knots, structure):
        """`subjects` holds (y, x, G) for each; `knots` holds those of m0 and of m1."""
        self.subjects, self.degree, self.knots, self.structure = subjects, degree, knots, structure
        self.p = subjects[0][1].shape[1]

    def split(self, theta):
        return *np.split(theta[: 2 * self.p], 2), *np.split(theta[2 * self.p :], 2)

    def mean_and_derivative(self, theta, x, G):
        beta0, beta1, gamma0, gamma1 = self.split(theta)
        means, rows = [], []
        for row in x:
            at0, at1 = (
                (beta0 @ row, self.degree, self.knots[0]),
                (beta1 @ row, self.degree, self.knots[1]),
            )
            means.append(basis(*at0) @ gamma0 + basis(*at1) @ gamma1 * G)
            turn0, turn1 = basis_slope(*at0) @ gamma0 * row, basis_slope(*at1) @ gamma1 * G * row
            rows.append(np.r_[turn0, turn1, basis(*at0), basis(*at1) * G])
        return np.array(means), np.array(rows)

    def constraint_jacobian(self, theta):
        beta0, beta1, gamma0, gamma1 = self.split(theta)
        blocks = [np.vstack([-beta[1:] / beta[0], np.eye(self.p - 1)]) for beta in (beta0, beta1)]
        return block_diag(*blocks, np.eye(len(gamma0) + len(gamma1)))

    def moments(self, theta, frozen=None):
        """Return every g_i and G_i = -dg_i/dtheta*, with the derivative matrix at `frozen`."""
        frozen = theta if frozen is None else frozen
        scores, slopes = [], []
        for y, x, G in self.subjects:
            mean, derivative = self.mean_and_derivative(theta, x, G)
            fixed = self.mean_and_derivative(frozen, x, G)[1] @ self.constraint_jacobian(frozen)
            left = np.vstack([fixed.T, fixed.T @ second_basis_matrix(len(y), self.structure)])
            scores.append(left @ (y - mean))
            slopes.append(left @ derivative @ self.constraint_jacobian(theta))
        return np.array(scores), np.array(slopes)

    def weight(self, theta):
        scores, _ = self.moments(theta)
        return np.linalg.inv(scores.T @ scores / len(scores))

    def qif(self, theta, frozen=None):
        scores, _ = self.moments(theta, frozen)
        mean = scores.mean(axis=0)
        return len(scores) * mean @ self.weight(theta if frozen is None else frozen) @ mean

    def theorem2(self, theta):
        slope, jacobian = self.moments(theta)[1].mean(axis=0), self.constraint_jacobian(theta)
        inverse = np.linalg.inv(slope.T @ self.weight(theta) @ slope)
        return jacobian @ inverse @ jacobian.T / len(self.subjects)
