"""The primitives, by family. Each has its type rule, value, JVP, VJP, scalar form and spelling.

Those that the other layers single out are named here, as in `ops.ADD`.
"""

from dstar_core.ir.primitive import Elementwise
from dstar_core.primitives import elementary, piecewise, special
from dstar_core.primitives.formulas import FORMULAS
from dstar_core.primitives.leaves import INPUT, CONSTANT, STEP, PARAMETER, SIZE, VARIABLE, UNSPECIFIED, CALL, EYE, ARANGE, SHARES, TRIU_INDICES, TRIL_INDICES, WINDOW
from dstar_core.primitives.elementary import ADD, SUBTRACT, MULTIPLY, DIVIDE, NEGATIVE, FROZEN, POWER, SQRT, CBRT, HYPOT, EXP, EXPM1, LOG, LOG1P, LOG2, LOG10, EXPIT, LOGADDEXP, SIN, COS, TAN, ARCSIN, ARCCOS, ARCTAN, ARCTAN2, SINH, COSH, TANH, ARCSINH, ARCCOSH, ARCTANH
from dstar_core.primitives.piecewise import ABSOLUTE, ABSOLUTE_RIGHT, SIGN, FLOOR, CEIL, TRUNC, RINT, REMAINDER, FMOD, FLOOR_DIVIDE, MAXIMUM, MINIMUM, WHERE, LESS, LESS_EQUAL, GREATER, GREATER_EQUAL, EQUAL, NOT_EQUAL, LOGICAL_AND, LOGICAL_OR, LOGICAL_XOR, LOGICAL_NOT, ISNAN, ISINF, ISFINITE, SIGNBIT, BITWISE_AND, BITWISE_OR, BITWISE_XOR, INVERT
from dstar_core.primitives.special import ERF, ERFC, GAMMALN, PSI, POLYGAMMA, GAMMA, LGAMMA, TGAMMA, ERFINV, ERFCX, NDTRI, LOG_NDTR, JV, YV, IV, KV, IVE, KVE
from dstar_core.primitives.structure import COPY, ASTYPE, BROADCAST_TO, RESHAPE, TRANSPOSE, GETITEM, SETITEM, ADD_AT, STACK, CONCATENATE
from dstar_core.primitives.reductions import SUM, MAX, CUMSUM, EINSUM
from dstar_core.primitives.algebra import INV, SOLVE, DET, LOGABSDET, CHOLESKY
from dstar_core.primitives.spectral import MAGNITUDE, AT_MOST, SVD_U, SVD_S, SVD_VT, EIGH_W, EIGH_V, EIGH_V_UPPER, INCREMENT, TRUNCATION

__all__ = ['ABSOLUTE', 'ABSOLUTE_RIGHT', 'ADD', 'ADD_AT', 'ARANGE', 'ARCCOS', 'ARCCOSH', 'ARCSIN', 'ARCSINH', 'ARCTAN', 'ARCTAN2', 'ARCTANH', 'ASTYPE', 'AT_MOST', 'BITWISE_AND', 'BITWISE_OR', 'BITWISE_XOR', 'BROADCAST_TO', 'CALL', 'CBRT', 'CEIL', 'CHOLESKY', 'CONCATENATE', 'CONSTANT', 'COPY', 'COS', 'COSH', 'CUMSUM', 'DET', 'DIVIDE', 'EIGH_V', 'EIGH_V_UPPER', 'EIGH_W', 'EINSUM', 'EQUAL', 'ERF', 'ERFC', 'ERFCX', 'ERFINV', 'EXP', 'EXPIT', 'EXPM1', 'EYE', 'FLOOR', 'FLOOR_DIVIDE', 'FMOD', 'FROZEN', 'GAMMA', 'GAMMALN', 'GETITEM', 'GREATER', 'GREATER_EQUAL', 'HYPOT', 'INCREMENT', 'INPUT', 'INV', 'INVERT', 'ISFINITE', 'ISINF', 'ISNAN', 'IV', 'IVE', 'JV', 'KV', 'KVE', 'LESS', 'LESS_EQUAL', 'LGAMMA', 'LOG', 'LOG10', 'LOG1P', 'LOG2', 'LOGABSDET', 'LOGADDEXP', 'LOGICAL_AND', 'LOGICAL_NOT', 'LOGICAL_OR', 'LOGICAL_XOR', 'LOG_NDTR', 'MAGNITUDE', 'MAX', 'MAXIMUM', 'MINIMUM', 'MULTIPLY', 'NDTRI', 'NEGATIVE', 'NOT_EQUAL', 'PARAMETER', 'POLYGAMMA', 'POWER', 'PSI', 'REMAINDER', 'RESHAPE', 'RINT', 'SETITEM', 'SHARES', 'SIGN', 'SIGNBIT', 'SIN', 'SINH', 'SIZE', 'SOLVE', 'SQRT', 'STACK', 'STEP', 'SUBTRACT', 'SUM', 'SVD_S', 'SVD_U', 'SVD_VT', 'TAN', 'TANH', 'TGAMMA', 'TRANSPOSE', 'TRIL_INDICES', 'TRIU_INDICES', 'TRUNC', 'TRUNCATION', 'UNSPECIFIED', 'VARIABLE', 'WHERE', 'WINDOW', 'YV', 'ELEMENTWISE', 'FORMULAS']

# By name, which is that of the ufunc where there is one.
ELEMENTWISE = {
    each.name: each
    for family in (elementary, piecewise, special)
    for each in vars(family).values()
    if isinstance(each, Elementwise)
}
