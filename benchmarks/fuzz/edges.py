"""Statements that are evaluated at chosen points: ties, exact values and far tails."""

from .grammar import Forms, applied, blocks, items

# Functions with a first derivative everywhere, and mostly a second, though their parts have kinks.
KINKED = items("""
np.maximum(#, 0) + np.log1p(np.exp(-np.abs(#))); np.maximum(0, #) + np.log1p(np.exp(-np.abs(#)))
np.log1p(np.exp(-abs(#))) - np.minimum(-#, 0); np.clip(#, 0, None) + np.log1p(np.exp(-np.abs(#)))
np.where(# > 0, #, 0) + np.log1p(np.exp(-np.abs(#))); # * (# >= 0) + np.log1p(np.exp(-np.abs(#)))
np.minimum(#, 0) - np.log1p(np.exp(-np.abs(#))); np.abs(#) + np.log1p(np.exp(-2 * np.abs(#)))
np.where(# > 0, #, np.expm1(#)); np.maximum(#, 0) + np.expm1(np.minimum(#, 0))
np.maximum(0, #) + np.minimum(0, np.expm1(#)); np.maximum(#, 0) + np.minimum(0, np.exp(#) - 1)
np.where(np.abs(#) <= 1, 0.5 * # ** 2, np.abs(#) - 0.5); special.huber(1.0, #)
np.minimum(np.abs(#), 1) * (np.abs(#) - 0.5 * np.minimum(np.abs(#), 1))
np.clip(#, -1, 1) * (# - 0.5 * np.clip(#, -1, 1)); np.sign(#) * np.log1p(np.abs(#))
np.copysign(np.log1p(np.abs(#)), #); # / (1 + np.abs(#)); np.abs(#) ** 2; np.abs(#) ** 3
np.abs(#) * np.abs(#); np.cos(np.abs(#)); np.sign(#) * np.sin(np.abs(#)); np.maximum(#, 0) ** 3
np.maximum(#, 1.0) + np.log1p(np.exp(-np.abs(# - 1.0))); np.logaddexp(#, 0); np.sinc(#)
np.maximum(1.0, #) + np.log1p(np.exp(-np.abs(# - 1.0))); np.maximum(#, 0) - np.maximum(-#, 0)
np.maximum(#, -#) + np.log1p(np.exp(np.minimum(#, -#) - np.maximum(-#, #)))
np.exp(np.minimum(#, 0)) / (1 + np.exp(-np.abs(#))); np.maximum(#, 0.5) * np.minimum(#, 0.5)
np.where(# >= 0, 1 / (1 + np.exp(-np.abs(#))), 1 - 1 / (1 + np.exp(-np.abs(#))))
""")
KINKED_SCALARS = items("""
max(#, 0) + math.log1p(math.exp(-abs(#))); max(0, #) + math.log1p(math.exp(-abs(#)))
(# if # > 0 else math.expm1(#)); (0.5 * # ** 2 if abs(#) < 1 else abs(#) - 0.5)
max(#, x[-1]) + math.log1p(math.exp(-abs(# - x[-1]))); math.copysign(math.log1p(abs(#)), #)
max(x[-1], #) + math.log1p(math.exp(min(x[-1], #) - max(x[-1], #))); max(#, 1.0) + min(#, 1.0)
np.max(x) + np.log(np.sum(np.exp(x - np.max(x)))); np.cos(np.linalg.norm(x)); np.linalg.norm(x) ** 2
np.max(x[:2]) + np.log1p(np.exp(-np.ptp(x[:2]))); special.logsumexp(x)
""")
TIES = tuple(f"u = u + ({form})" for form in applied(KINKED, "$z1")) + tuple(
    f"s = s + ({form})" for form in applied(KINKED_SCALARS, "x[0]")
)
TIE_VALUES = (0.0, 0.0, 0.0, 0.0, 1.0, 1.0, -1.0, 0.5)
# What may stand beside a tie without adding a kink of its own.
COMPANIONS = items(
    "u = $V + u; s = s + $S; u = u * np.cos(s); s = s + np.mean($V); u = u[::-1] + x"
)

# `$X` is a number that does not move with `x`, so the function is smooth however it is tested.
EXACT = items("""
u = u * (2.0 if np.log10(abs($X) + 0.0) >= 3 else $c); u = u * (2.0 if math.log10($X) >= 3 else $c)
u = u * np.floor(np.log10($X)); u = u * np.ceil(np.log2($X)); u = u * int(math.log($X, 10))
u = u * np.fmod($X, 0.1); u = u * math.fmod($X, 0.1); u = u * ($X % 0.1); u = u * ($X // 0.1 % 7)
u = u * (np.floor($X / 10) % 7); u = u * (np.floor($X / 49) % 7); u = u * (math.floor($X / 0.1) % 7)
u = u * np.copysign(2.0, $X); u = np.copysign(u + $t, -0.0); u = u * math.copysign(1.0, -$X)
u = u * np.arctan2($X, -1.0); u = u * (np.round($X) % 7); u = u * (round($X, 1) % 7)
u = u * (np.sign($X) + np.heaviside($X, 0.3)); u = u * (np.floor(np.sqrt($X) ** 2) % 7)
u = u * (2.0 if $X1 * 0.1 * 10 == $X1 else $c); u = u * (2.0 if $X1 + 0.1 - 0.1 >= $X1 else $c)
u = u * (2.0 if $X / 3 >= 0.1 else $c); u = u * (np.floor(np.exp(np.log(abs($X) + 1))) % 7)
u = u * (np.floor(np.degrees(np.radians($X))) % 7); u = u * (np.trunc($X * 0.7 * 10) % 7)
""")
EXACT_VALUES = (1000.0, 1.0, 0.3, 30.0, 49.0, 8.0, 2.5, 0.0, -0.0, -3.0)

TAILS = items("""
u = 1 / (1 + np.exp(-x)); u = 1 / (1 + np.exp(x)); u = x / (1 + np.exp(-x)); u = special.expit(x)
u = special.log_expit(x); u = special.log_ndtr(x); u = special.log_ndtr(-x); u = np.tanh(x)
u = stats.norm.logcdf(x); u = stats.norm.logsf(x); u = np.logaddexp(0, x); u = np.logaddexp(x, -x)
u = np.log1p(np.exp(-np.abs(x))) + np.maximum(x, 0); u = np.where(x > 30, x, np.log1p(np.exp(x)))
u = 1 / np.cosh(x); u = np.exp(-(x**2)) * x; u = special.erfcx(np.abs(x)) * x; u = np.arcsinh(x)
u = special.softmax(x); u = special.log_softmax(x); u = x - special.logsumexp(x)
u = np.arctan(x) * x
u = np.hypot(x, 1.0); u = special.gammaln(np.abs(x)); u = special.i0e(x) * np.sqrt(np.abs(x))
u = special.erfc(x) * x; u = np.exp(-np.exp(x)); u = np.where(x > 0, x, np.expm1(x))
u = np.minimum(np.exp(x), 5.0); u = x * np.tanh(np.logaddexp(0, x))
""") + blocks("""
u = np.exp(x - np.max(x))
u = u / np.sum(u)

t = x[0]
u = x * (1 / (1 + math.exp(-t)) if t > 0 else math.exp(t) / (1 + math.exp(t)))
""")
TAIL_VALUES = (40.0, 800.0, 1e5, 1e9)

RULES: dict[str, Forms] = {
    "z": items("x; x; x; x; (-x); (x - 1.0); (2.0 * x); (x - x[::-1])"),
    "X": items("level; level; np.round(x[0])"),
}
