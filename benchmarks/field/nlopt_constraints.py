"""NLopt's vector constraints, and one with parameters."""

import nlopt


def cubic(x, grad, a, b):
    if grad.size > 0:
        grad[0] = 3 * a * (a * x[0] + b) ** 2
        grad[1] = -1.0
    return (a * x[0] + b) ** 3 - x[1]


def both(result, x, grad):
    if grad.size > 0:
        grad[0, :] = [2 * x[0], 1.0]
        grad[1, :] = [x[1], x[0]]
    result[0] = x[0] ** 2 + x[1]
    result[1] = x[0] * x[1]


def solver():
    opt = nlopt.opt(nlopt.LD_MMA, 2)
    opt.add_inequality_constraint(lambda x, grad: cubic(x, grad, 2, 0), 1e-8)
    opt.add_inequality_mconstraint(both, [1e-8, 1e-8])
    return opt
