/* Elementary functions of vectors. The series serve ordinary arguments.
   Any other sends its whole vector to libm. */
#define DSTAR_BY_LIBM(name) \
    DSTAR_SELDOM dstar_lanes dstar_plain_##name(dstar_lanes x) { return DSTAR_EACH(name(x[l])); }
DSTAR_BY_LIBM(exp) DSTAR_BY_LIBM(expm1) DSTAR_BY_LIBM(log) DSTAR_BY_LIBM(sin) DSTAR_BY_LIBM(cos)
DSTAR_BY_LIBM(sinh) DSTAR_BY_LIBM(cosh)
#define DSTAR_UNLESS(test) if (__builtin_expect(dstar_any(~(dstar_mask)(test)), 0))

#define DSTAR_ROUNDER 6755399441055744.0 /* 1.5 * 2**52: adding it leaves a whole number in the low bits */
#define DSTAR_LN2_HIGH 6.93147180369123816490e-01
#define DSTAR_LN2_LOW 1.90821492927058770002e-10

/* exp(x) = scale * (1 + result), by Taylor's series on |r| <= log(2) / 2. */
DSTAR_INLINE dstar_lanes dstar_growth(dstar_lanes x, dstar_lanes *scale) {
    const dstar_lanes shifted = x * 1.4426950408889634 + DSTAR_ROUNDER, k = shifted - DSTAR_ROUNDER;
    const dstar_lanes r = x - k * DSTAR_LN2_HIGH - k * DSTAR_LN2_LOW, r2 = r * r, r4 = r2 * r2;
    const dstar_lanes low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    const dstar_lanes middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    const dstar_lanes high = (1.0 / 3628800 + r * (1.0 / 39916800))
        + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800.0));
    *scale = (dstar_lanes)(((dstar_bits)shifted + 1023) << 52);
    return r + r2 * (low + r4 * (middle + r4 * high));
}

DSTAR_INLINE dstar_lanes dstar_exps(dstar_lanes x) {
    dstar_lanes scale, growth = dstar_growth(x, &scale);
    DSTAR_UNLESS(dstar_sizes(x) < 708.0) {
        const dstar_mask vanishes = (dstar_mask)(x < -746.0);
        DSTAR_UNLESS((dstar_mask)(dstar_sizes(x) < 708.0) | vanishes) return dstar_plain_exp(x);
        return dstar_keep(~vanishes, scale + scale * growth);
    }
    return scale + scale * growth;
}

DSTAR_INLINE dstar_lanes dstar_expm1s(dstar_lanes x) {
    dstar_lanes scale, growth = dstar_growth(x, &scale);
    DSTAR_UNLESS(dstar_sizes(x) < 708.0) return dstar_plain_expm1(x);
    return (scale - 1.0) + scale * growth;
}

DSTAR_INLINE dstar_lanes dstar_tanhs(dstar_lanes x) {
    const dstar_lanes size = dstar_sizes(x);
    dstar_lanes scale, e = dstar_growth(-2.0 * dstar_select((dstar_mask)(size > 20.0), dstar_all(20.0), size), &scale);
    e = (scale - 1.0) + scale * e;
    return (dstar_lanes)((dstar_mask)dstar_sizes(e / (e + 2.0)) | dstar_signs(x));
}

DSTAR_INLINE dstar_lanes dstar_expits(dstar_lanes x) {
    const dstar_lanes e = dstar_exps(-dstar_sizes(x));
    return dstar_select((dstar_mask)(x < 0.0), e, dstar_all(1.0)) / (1.0 + e);
}

/* x = 2**k m with m near 1, and log(m) = 2 atanh(s) for s = (m - 1) / (m + 1). */
DSTAR_INLINE dstar_lanes dstar_logs(dstar_lanes x) {
    DSTAR_UNLESS((x > 1e-300) & (x < 1e300)) return dstar_plain_log(x);
    const dstar_bits moved = (dstar_bits)x + (0x3ff0000000000000u - 0x3fe6a09e667f3bcdu);
    const dstar_lanes k = (dstar_lanes)((moved >> 52) | 0x4330000000000000u) - (4503599627370496.0 + 1023);
    const dstar_lanes f = (dstar_lanes)((moved & 0x000fffffffffffffu) + 0x3fe6a09e667f3bcdu) - 1.0;
    const dstar_lanes s = f / (2.0 + f), z = s * s, z2 = z * z, z4 = z2 * z2;
    const dstar_lanes rest = z * (((2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9)))
        + z4 * (((2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17))) + z4 * (2.0 / 19 + z * (2.0 / 21))));
    return k * DSTAR_LN2_HIGH + (f - (s * (f - rest) - k * DSTAR_LN2_LOW));
}

/* The second term makes up for the rounding of 1 + x. */
DSTAR_INLINE dstar_lanes dstar_log1ps(dstar_lanes x) {
    const dstar_lanes u = 1.0 + x;
    return dstar_logs(u) + dstar_keep((dstar_mask)((u > 0.0) & (u < 1e15)), (x - (u - 1.0)) / u);
}

DSTAR_INLINE dstar_lanes dstar_logaddexps(dstar_lanes a, dstar_lanes b) {
    const dstar_lanes gap = dstar_keep((dstar_mask)(a != b), a - b);
    return dstar_maxima(a, b) + dstar_log1ps(dstar_exps(-dstar_sizes(gap)));
}

DSTAR_SELDOM dstar_lanes dstar_plain_pow(dstar_lanes x, dstar_lanes p) { return DSTAR_EACH(pow(x[l], p[l])); }

/* The error grows with the logarithm of the result, which is therefore kept small. */
DSTAR_INLINE dstar_lanes dstar_powers(dstar_lanes x, dstar_lanes p) {
    DSTAR_UNLESS(x > 0.0) return dstar_plain_pow(x, p);
    const dstar_lanes exponent = p * dstar_logs(x);
    DSTAR_UNLESS(dstar_sizes(exponent) < 40.0) return dstar_plain_pow(x, p);
    return dstar_exps(exponent);
}

/* sin(x + turns * pi / 2), by Taylor's series on |r| <= pi / 4. Holds for |x| < 1e6. */
DSTAR_INLINE dstar_lanes dstar_wave(dstar_lanes x, uint64_t turns) {
    const dstar_lanes shifted = x * 0.6366197723675814 + DSTAR_ROUNDER, k = shifted - DSTAR_ROUNDER;
    const dstar_lanes r = x - k * 1.57079632673412561417e+00 - k * 6.07710050630396597660e-11
        - k * 2.02226624871116645580e-21 - k * 8.47842766036889956997e-32;
    const dstar_lanes z = r * r, z2 = z * z, z4 = z2 * z2;
    const dstar_lanes sine = r + r * z * (((-1.0 / 6 + z * (1.0 / 120)) + z2 * (-1.0 / 5040 + z * (1.0 / 362880)))
        + z4 * ((-1.0 / 39916800 + z * (1.0 / 6227020800.0))
        + z2 * (-1.0 / 1307674368000.0 + z * (1.0 / 355687428096000.0))));
    const dstar_lanes cosine = 1.0 + z * (((-1.0 / 2 + z * (1.0 / 24)) + z2 * (-1.0 / 720 + z * (1.0 / 40320)))
        + z4 * ((-1.0 / 3628800 + z * (1.0 / 479001600))
        + z2 * (-1.0 / 87178291200.0 + z * (1.0 / 20922789888000.0))));
    const dstar_bits quadrant = (dstar_bits)shifted + turns;
    const dstar_lanes chosen = dstar_select((dstar_mask)(0 - (quadrant & 1)), cosine, sine);
    return (dstar_lanes)((dstar_bits)chosen ^ ((quadrant & 2) << 62));
}

DSTAR_INLINE dstar_lanes dstar_sines(dstar_lanes x) {
    const dstar_lanes near = dstar_wave(x, 0);
    DSTAR_UNLESS(dstar_sizes(x) < 1e6) return dstar_plain_sin(x);
    return near;
}

DSTAR_INLINE dstar_lanes dstar_cosines(dstar_lanes x) {
    const dstar_lanes near = dstar_wave(x, 1);
    DSTAR_UNLESS(dstar_sizes(x) < 1e6) return dstar_plain_cos(x);
    return near;
}

DSTAR_INLINE dstar_lanes dstar_sinhs(dstar_lanes x) {
    DSTAR_UNLESS(dstar_sizes(x) < 700.0) return dstar_plain_sinh(x);
    const dstar_lanes e = dstar_expm1s(dstar_sizes(x));
    return (dstar_lanes)((dstar_mask)(0.5 * (e + e / (e + 1.0))) | dstar_signs(x));
}

DSTAR_INLINE dstar_lanes dstar_coshs(dstar_lanes x) {
    DSTAR_UNLESS(dstar_sizes(x) < 700.0) return dstar_plain_cosh(x);
    const dstar_lanes e = dstar_exps(x);
    return 0.5 * e + 0.5 / e;
}

DSTAR_SELDOM dstar_lanes dstar_plain_hypot(dstar_lanes x, dstar_lanes y) { return DSTAR_EACH(hypot(x[l], y[l])); }

DSTAR_INLINE dstar_lanes dstar_hypots(dstar_lanes x, dstar_lanes y) {
    const dstar_lanes square = x * x + y * y;
    DSTAR_UNLESS((square > 1e-280) & (square < 1e300)) return dstar_plain_hypot(x, y);
    return dstar_sqrts(square);
}

DSTAR_SELDOM dstar_lanes dstar_plain_atan2(dstar_lanes y, dstar_lanes x) { return DSTAR_EACH(atan2(y[l], x[l])); }

/* In the first octant, the point is turned back by 0, atan(1/2) or pi / 4. Then its slope t is
   below 1/4, where Taylor's series of atan(t) serves. */
DSTAR_INLINE dstar_lanes dstar_angles(dstar_lanes y, dstar_lanes x) {
    const dstar_lanes ay = dstar_sizes(y), ax = dstar_sizes(x);
    DSTAR_UNLESS((ax + ay > 1e-280) & (ax + ay < 1e300)) return dstar_plain_atan2(y, x);
    const dstar_mask is_steep = (dstar_mask)(ay > ax);
    const dstar_lanes rise = dstar_select(is_steep, ax, ay), run = dstar_select(is_steep, ay, ax);
    const dstar_mask once = (dstar_mask)(rise > 0.24 * run), twice = (dstar_mask)(rise > 0.72 * run);
    const dstar_lanes slope = dstar_select(twice, dstar_all(1.0), dstar_keep(once, dstar_all(0.5)));
    const dstar_lanes turn = dstar_select(
        twice, dstar_all(0.7853981633974483), dstar_keep(once, dstar_all(0.4636476090008061)));
    const dstar_lanes t = (rise - slope * run) / (run + slope * rise), z = t * t, z2 = z * z, z4 = z2 * z2;
    const dstar_lanes rest = ((-1.0 / 3 + z * (1.0 / 5)) + z2 * (-1.0 / 7 + z * (1.0 / 9)))
        + z4 * (((-1.0 / 11 + z * (1.0 / 13)) + z2 * (-1.0 / 15 + z * (1.0 / 17)))
        + z4 * ((-1.0 / 19 + z * (1.0 / 21)) + z2 * (-1.0 / 23 + z * (1.0 / 25))));
    dstar_lanes angle = turn + (t + t * z * rest);
    angle = dstar_select(is_steep, 1.5707963267948966 - angle, angle);
    angle = dstar_select((dstar_mask)(x < 0.0), 3.141592653589793 - angle, angle);
    return (dstar_lanes)((dstar_mask)angle | dstar_signs(y));
}

DSTAR_INLINE dstar_lanes dstar_legs(dstar_lanes x) { return dstar_sqrts((1.0 - x) * (1.0 + x)); }

/* For 0 < x < 1e30: up by ten steps of the recurrence, summed as one fraction, and then by the
   asymptotic series. */
DSTAR_INLINE dstar_lanes dstar_digammas(dstar_lanes x) {
    dstar_lanes top = dstar_all(1.0), bottom = x;
    for (int k = 1; k < 10; k++) {
        top = top * (x + (double)k) + bottom;
        bottom *= x + (double)k;
    }
    const dstar_lanes r = 1.0 / (x + 10.0), z = r * r;
    const dstar_lanes tail = z * (1.0 / 12 - z * (1.0 / 120 - z * (1.0 / 252 - z * (1.0 / 240
        - z * (1.0 / 132 - z * (691.0 / 32760 - z * (1.0 / 12)))))));
    return dstar_logs(x + 10.0) - 0.5 * r - tail - top / bottom;
}
