"""Expressions, and the expansion of templates.

In a template, `$E` stands for a fresh draw from the rule `E`, and `$E1` for one draw that is
shared within the template. In the form of a function, `#` stands for the argument.

Every program has the argument `x`, a vector `u` of the same length, and a scalar `s`. Functions
get arguments inside their domains, and thresholds avoid round numbers, so that only the templates
in `edges` meet a singular point or a tie.
"""

import re
from collections.abc import Mapping
from random import Random

Forms = tuple[str, ...]


def items(text: str) -> Forms:
    """The forms of a table that parts them by line ends and semicolons."""
    return tuple(form.strip() for form in re.split(r"[;\n]", text) if form.strip())


def blocks(text: str) -> Forms:
    """The forms of a table that parts them by blank lines."""
    return tuple(text.strip().split("\n\n"))


def applied(functions: Forms, argument: str) -> Forms:
    return tuple(function.replace("#", argument) for function in functions)


SMOOTH = items("""
np.sin(#); np.cos($c * #); np.tanh(#); np.arctan(#); # ** 2; np.exp(-# ** 2); 1 / (1 + # ** 2)
np.sqrt(1 + # ** 2); np.log(1.5 + # ** 2); $c * #
""")
NUMPY = items("""
np.tan(np.sin(#)); np.arcsin(0.9 * np.sin(#)); np.arccos(0.9 * np.cos(#)); np.arcsinh(#)
np.arccosh(2 + # ** 2); np.arctanh(0.8 * np.sin(#)); np.arctan2(#, $c); np.arctan2($c, #)
np.sinh(np.sin(#)); np.cosh(np.arctan(#)); np.cbrt(2 + np.sin(#)); np.cbrt(-1 - # ** 2)
np.exp2(np.sin(#)); np.expm1(-# ** 2); np.log1p(# ** 2); np.log2(1 + # ** 2); np.log10(2 + # ** 2)
np.hypot(#, $c); np.logaddexp(#, $c); np.logaddexp2($c, #); np.sinc(np.arctan(#)); np.square(#)
np.reciprocal(2 + np.cos(#)); np.deg2rad(#); np.float_power(1 + # ** 2, -0.3); 0.1 * # ** 3
(2 + np.sin(#)) ** np.cos(#); 1.7 ** np.sin(#); np.power(1 + # ** 2, -2); np.negative(#)
np.sqrt(# ** 2 + 1) ** 3 / (1 + # ** 2); np.polyval([$c, $c, $c], np.sin(#))
np.abs(# - $t); np.fabs(# - $t); np.sign(# - $t) * #; np.maximum(#, $t); np.minimum($t, #)
np.fmax(#, $t); np.fmin(#, $t); np.clip(#, -0.61, 0.83); np.copysign(# - $t, $c)
np.copysign($c, # - $t) * #; np.floor(# + $t) * np.sin(#); np.ceil(# + $t); np.trunc(# + $t) * #
np.rint(# + $t) - #; np.round(# + $t, 1) * #; (# + $t) % 1.3; (# + $t) % -0.7; (# + $t) // 0.9 * #
np.fmod(# + $t, 1.1); 7.13 % (2 + np.sin(#)); np.heaviside(# - $t, 0.5) * #; np.nan_to_num(#)
np.where(# > $t, np.sin(#), # * $c); np.interp(#, [-1.13, 0.21, 1.47], [0.5, -1.0, 2.0])
np.select([# < -0.43, # < 0.59], [np.sin(#), # ** 2], 0.3); np.sqrt(np.maximum(# - $t, 0))
np.arccos(np.clip(0.93 * #, -1, 1)); np.where(# > $t1, np.log(# - $t1 + 0.1), 0.0)
np.where(# > $t1, np.sqrt(# - $t1), 0.0); np.remainder(# + $t, 0.9); np.divide(#, 2 + np.cos(#))
np.floor_divide(# + $t, 0.7) * #; np.where(np.isnan(np.log(# - $t)), #, $c); 0.01 * np.rad2deg(#)
np.where(np.logical_xor(np.less(#, $t), np.greater_equal(#, $t)), np.sin(#), #)
""")
SCIPY = items("""
special.erf(#); special.erfc(#); special.expit(#); special.log_expit(#); special.ndtr(#)
special.logit(0.5 + 0.4 * np.sin(#)); special.gammaln(1.5 + # ** 2); special.gamma(2 + np.sin(#))
special.digamma(1 + # ** 2); special.polygamma(1, 1 + # ** 2); special.betaln(1 + # ** 2, 1.5)
special.entr(2 + np.sin(#)); special.exp10(0.3 * np.sin(#)); special.huber(0.77, #)
special.pseudo_huber(0.8, #); special.rel_entr(2 + np.sin(#), 1 + # ** 2)
special.xlogy(#, 2 + np.cos(#)); special.xlog1py(#, # ** 2); special.erfcx(np.arctan(#))
special.erfinv(0.8 * np.sin(#)); special.i0(np.sin(#)); special.i1e(2 + np.sin(#))
special.j0(np.arctan(#)); special.jv(2, 2 + np.sin(#)); special.k0(2 + np.sin(#))
special.kve(1.5, 2 + np.sin(#)); special.y1(2 + np.sin(#)); special.log_ndtr(np.arcsinh(#))
special.ndtri(0.5 + 0.4 * np.sin(#)); stats.norm.pdf(#, $c, 1.3); stats.norm.cdf(#)
stats.t.logpdf(#, 4); stats.gamma.logpdf(2 + np.sin(#), 2.5); stats.poisson.logpmf(3, 2 + np.sin(#))
stats.beta.pdf(0.5 + 0.4 * np.sin(#), 2, 3); stats.lognorm.logpdf(1 + # ** 2, 0.9)
special.i1(np.sin(#)); special.iv(2, 2 + np.sin(#)); special.ive(1.5, 2 + np.sin(#)); special.j1(#)
special.k0e(2 + np.sin(#)); special.k1(2 + np.sin(#)); special.k1e(2 + np.sin(#))
special.kv(0.5, 2 + np.sin(#)); special.y0(2 + np.sin(#)); special.yv(2, 2 + np.sin(#))
stats.norm.logpdf($c, #, 2 + np.sin(#)); stats.norm.sf(#, $c); stats.t.pdf(#, 3 + np.sin(#))
stats.binom.logpmf(2, 5, 0.5 + 0.4 * np.sin(#)); stats.binom.pmf(1, 3, 0.5 + 0.4 * np.sin(#))
stats.expon.logpdf(1 + # ** 2, scale=2 + np.sin(#)); stats.expon.pdf(# - $t)
stats.beta.logpdf(0.3, 2 + np.sin(#), 3); stats.gamma.pdf(1.5, 2 + np.sin(#))
stats.poisson.pmf(2, 2 + np.sin(#)); stats.lognorm.pdf(2 + np.sin(#), 0.9, scale=1.5)
""")
MATH = items("""
math.sin(#); math.cos(#); math.tanh(#); math.atan(#); math.atan2(#, $c); math.asinh(#); math.erf(#)
math.erfc(#); math.exp(-# ** 2); math.expm1(math.sin(#)); math.log(1 + # ** 2, 3); math.log1p(# * #)
math.log10(2 + # ** 2); math.sqrt(1 + # ** 2); math.cbrt(1 + # ** 2); math.hypot(#, $c, 1.0)
math.pow(1 + # ** 2, 0.3); math.lgamma(1.5 + # ** 2); math.gamma(2 + math.sin(#)); float(#) * $c
math.acos(0.9 * math.sin(#)); math.fabs(# - $t); math.floor(# + $t) * #; math.fmod(# + $t, 0.9)
math.copysign(# - $t, $c); math.dist([#, 1.0], [0.5, 2.0]); math.fsum([#, $c, # * #])
math.prod([#, $c, math.cos(#)]); abs(# - $t); max(#, $t); min($t, #, 0.5 * # + 0.017)
round(# + $t) * #; int(# + $t) * #; divmod(# + $t, 0.7)[1]; (# if # > $t else $c * #)
math.tan(math.sin(#)); math.sinh(math.sin(#)); math.cosh(math.cos(#)); math.atanh(0.8 * math.sin(#))
math.exp2(math.sin(#)); math.log2(2 + # ** 2); math.radians(#); math.trunc(# + $t) * #
""")

RULES: dict[str, Forms] = {
    # A constant, a threshold, a small count, an offset, and an index.
    "c": items("0.3; 0.5; 0.7; 1.2; 2.0; -0.4; -0.9; -1.5"),
    "t": items("0.137; 0.419; 0.871; 1.233; -0.291; -0.763"),
    "k": items("2; 2; 3; 3; 4; 5; 7; 10; 20"),
    "o": items("1; 2; 3; 8; 17; 25; 40; 41; 50; 64; 100; 150"),
    "i": items("0; 0; -1; -1; 1; -2; len(x) // 2"),
    # A vector and a scalar, bare.
    "v": items("u; u; x"),
    "a": items("s; s; u[$i]; x[$i]"),
    # A smooth function of each, and any function of each.
    "V": applied(SMOOTH, "$v1"),
    "S": applied(SMOOTH, "$a1"),
    "E": items("$V; $N; $N; $N; $P"),
    "F": items("$S; $G; $G; $H"),
    "N": applied(NUMPY, "$v1"),
    "P": applied(SCIPY, "$v1"),
    "G": applied(MATH, "$a1"),
    "H": applied(NUMPY + SCIPY, "$a1"),
    # A mask, a comparison of scalars, and a test.
    "M": items("$v > $t; $v < $t; np.abs($v) < 0.871; (u > $t) & (x < $t); ~(u > $t) | (x > $t)"),
    "C": items("$a > $t; $a < $t; $a >= $t; x[0] * x[-1] <= $t"),
    "T": items("""
        $C; $C; $C; $C; $C and $C; $C or $C; not $C; -0.763 < $a < 0.871; np.any($M); ($M).all()
        $C and ($C or $C); np.sum($v) > $t; np.count_nonzero($M) > 1
    """),
    # A reduction.
    "r": items("np.sum; np.sum; np.mean; np.max; np.min; np.var; np.ptp; special.logsumexp"),
}


def expand(template: str, rng: Random, rules: Mapping[str, Forms]) -> str:
    shared: dict[str, str] = {}

    def fill(match: re.Match[str]) -> str:
        field, rule, number = match.group(0, 1, 2)
        if not number or field not in shared:
            shared[field] = expand(rng.choice(rules[rule]), rng, rules)
        return shared[field]

    return re.sub(r"\$([A-Za-z])(\d?)", fill, template)
