"""The source of functions that generated code carries with it. Their names start with `dstar_`."""

PYTHON_POWER = """\
def dstar_power(x, p):
    if x < 0.0 and p % 1.0:
        return math.nan
    if p * math.log(abs(x)) > 709.782712893384 if x else p < 0.0:
        return -math.inf if x < 0.0 and p % 2.0 == 1.0 else math.inf
    return math.pow(x, p)
"""

C_LOGADDEXP = """\
static inline double dstar_logaddexp(double a, double b) {
    if (a == b) return a + 0.6931471805599453;
    return (a > b ? a : b) + log1p(exp(-fabs(a - b)));
}
"""

C_EXPIT = """\
static inline double dstar_expit(double x) {
    const double e = exp(-fabs(x));
    return (x < 0.0 ? e : 1.0) / (1.0 + e);
}
"""

C_POLYGAMMA = """\
/* Derivative n of the digamma function: up by its recurrence, then by its asymptotic series. */
static inline double dstar_polygamma(double n, double x) {
    static const double bernoulli[] = {
        1.0 / 6, -1.0 / 30, 1.0 / 42, -1.0 / 30, 5.0 / 66, -691.0 / 2730, 7.0 / 6
    };
    double sum = 0.0, term;
    if (!(x > -1e6 && n >= 0.0 && n < 171.0)) return (double)NAN;
    for (; x < 12.0 + 2.0 * n; x += 1.0) sum += pow(x, -n - 1.0);
    sum += (n == 0.0 ? -log(x) : pow(x, -n) / n) + 0.5 * pow(x, -n - 1.0);
    term = 0.5 * (n + 1.0) * pow(x, -n - 2.0);
    for (int k = 1; k <= 7; k++) {
        sum += bernoulli[k - 1] * term;
        term *= (2 * k + n) * (2 * k + n + 1.0) / ((2 * k + 1) * (2 * k + 2) * x * x);
    }
    return (fmod(n, 2.0) == 0.0 ? -sum : sum) * tgamma(n + 1.0);
}
"""

C_REMAINDER = """\
/* With the sign of b, as in Python. */
static inline double dstar_remainder(double a, double b) {
    const double r = fmod(a, b);
    return r != 0.0 && (r < 0.0) != (b < 0.0) ? r + b : r;
}
"""
