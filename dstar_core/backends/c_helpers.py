"""The C that generated code carries: lanes, a sine and cosine that vectorise, what libm lacks."""

import re

# The coefficients are the minimax ones of fdlibm, for [-pi/4, pi/4].
_SINCOS = """\
/* The reduction below needs sums that are rounded to double, in the order written. */
#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || FLT_EVAL_METHOD == 2
#define DSTAR_NEAR(x) 0
#else
#define DSTAR_NEAR(x) (fabs(x) < 1e6)
#endif

/* Without branches, so that it vectorises. Holds where DSTAR_NEAR(x). */
static inline void dstar_sincos_near(double x, double *sine, double *cosine) {
    const double shifted = x * 0.6366197723675814 + 6755399441055744.0;
    const double k = shifted - 6755399441055744.0;
    const double r = x - k * 1.57079632673412561417e+00 - k * 6.07710050630396597660e-11
        - k * 2.02226624871116645580e-21 - k * 8.47842766036889956997e-32;
    const double z = r * r, zz = z * z;
    const double s = r + r * z * (-1.66666666666666324348e-01 + z * 8.33333333332248946124e-03
        + zz * (-1.98412698298579493134e-04 + z * 2.75573137070700676789e-06
        + zz * (-2.50507602534068634195e-08 + z * 1.58969099521155010221e-10)));
    const double c = 1.0 - 0.5 * z
        + zz * (4.16666666666666019037e-02 - z * 1.38888888888741095749e-03
        + zz * (2.48015872894767294178e-05 - z * 2.75573143513906633035e-07
        + zz * (2.08757232129817482790e-09 - z * 1.13596475577881948265e-11)));
    uint64_t quadrant, a, b, swap;
    memcpy(&quadrant, &shifted, 8);
    memcpy(&a, &s, 8);
    memcpy(&b, &c, 8);
    swap = (a ^ b) & (0 - (quadrant & 1));
    a ^= swap ^ ((quadrant & 2) << 62);
    b ^= swap ^ (((quadrant + 1) & 2) << 62);
    memcpy(sine, &a, 8);
    memcpy(cosine, &b, 8);
}

static inline void dstar_sincos(double x, double *sine, double *cosine) {
    if (DSTAR_NEAR(x)) {
        dstar_sincos_near(x, sine, cosine);
    } else {
        *sine = sin(x);
        *cosine = cos(x);
    }
}

static inline void dstar_sincos_lanes(const double *x, double *sine, double *cosine) {
    double s[DSTAR_LANES], c[DSTAR_LANES];
    int64_t outside = 0;
    DSTAR_EACH_LANE {
        dstar_sincos_near(x[lane], &s[lane], &c[lane]);
        outside |= DSTAR_NEAR(x[lane]) ? 0 : 1;
    }
    memcpy(sine, s, sizeof s);
    memcpy(cosine, c, sizeof c);
    if (outside) DSTAR_EACH_LANE dstar_sincos(x[lane], &sine[lane], &cosine[lane]);
}
"""

LANES = """\
#define DSTAR_LANES 8
#define DSTAR_EACH_LANE for (int lane = 0; lane < DSTAR_LANES; lane++)

#ifdef __GNUC__
#define DSTAR_UNROLLED _Pragma("GCC unroll 8")
#else
#define DSTAR_UNROLLED
#endif

/* A transposition of a fixed width, which compilers turn into shuffles. */
#define DSTAR_TILE(width) { \\
    double tile[width * DSTAR_LANES]; \\
    DSTAR_EACH_LANE { \\
        DSTAR_UNROLLED for (int j = 0; j < width; j++) \\
            tile[width * lane + j] = rows[k + j][lane]; \\
    } \\
    DSTAR_UNROLLED DSTAR_EACH_LANE \\
        memcpy(out + lane * size + k, tile + width * lane, width * sizeof(double)); \\
}

/* From a row of lanes for each entry to a row of entries for each point. */
static inline void dstar_scatter(double (*rows)[DSTAR_LANES], int size, double *out) {
    int k = 0;
    for (; k + 8 <= size; k += 8) DSTAR_TILE(8)
    for (; k + 4 <= size; k += 4) DSTAR_TILE(4)
    for (; k + 2 <= size; k += 2) DSTAR_TILE(2)
    for (; k < size; k++) DSTAR_UNROLLED DSTAR_EACH_LANE out[lane * size + k] = rows[k][lane];
}
"""

_FUNCTIONS = """\
static inline double dstar_logaddexp(double a, double b) {
    if (a == b) return a + 0.6931471805599453;
    return (a > b ? a : b) + log1p(exp(-fabs(a - b)));
}

static inline double dstar_expit(double x) {
    const double e = exp(-fabs(x));
    return (x < 0.0 ? e : 1.0) / (1.0 + e);
}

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

/* With the sign of b, as in Python. */
static inline double dstar_remainder(double a, double b) {
    const double r = fmod(a, b);
    return r != 0.0 && (r < 0.0) != (b < 0.0) ? r + b : copysign(r, b);
}

static inline double dstar_floor_divide(double a, double b) {
    const double r = fmod(a, b);
    if (b == 0.0) return a / b;
    return rint((a - r) / b) - (r != 0.0 && (r < 0.0) != (b < 0.0));
}
"""

HELPERS = {
    **dict.fromkeys(("dstar_sincos", "dstar_sincos_lanes"), _SINCOS),
    **{re.findall(r"dstar_\w+", each)[0]: each + "\n" for each in _FUNCTIONS.strip().split("\n\n")},
}
