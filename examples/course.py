"""The running example of Schroeder's course "Practical course on computing derivatives in code".

    f(u) = |(u . v)^2 u - |u|^3 v|^2

Each stage of the function gets its own first and second derivative by u. Section 3.3 of the
course prints one wrong sign, in z, and it is kept here: `dstar-check` blames line 39.
"""

import numpy as np


# dstar: differentiable(wrt="u", inputs={"u": real(3), "v": real(3)})
def f(u, v):
    a = np.dot(u, v)
    b = np.sqrt(np.dot(u, u))
    c, d = a * a, b**3
    w = c * u - d * v
    return np.dot(w, w)


# dstar: derivative_of(f, returns=("gradient", "hessian"))
def f_derivatives(u, v):
    a = np.dot(u, v)
    b = np.sqrt(np.dot(u, u))
    c, d = a * a, b**3
    w = c * u - d * v
    eye = np.eye(len(u))

    b_u = u / b
    c_u = 2 * a * v
    d_u = 3 * b * b * b_u
    w_u = c * eye + np.outer(u, c_u) - np.outer(v, d_u)
    f_u = 2 * (w @ w_u)

    # z is w . w_uu, which spares forming the third-order array w_uu.
    b_uu = (eye - np.outer(b_u, b_u)) / b
    c_uu = 2 * np.outer(v, v)
    d_uu = 3 * b * b * b_uu + 6 * b * np.outer(b_u, b_u)
    z = np.outer(w, c_u) + np.outer(c_u, w) + np.dot(w, u) * c_uu + np.dot(w, v) * d_uu
    f_uu = 2 * (w_u.T @ w_u + z)
    return f_u, f_uu
