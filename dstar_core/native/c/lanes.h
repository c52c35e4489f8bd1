/* Vectors of doubles, in the dialect that GCC and Clang share, and their elementary functions. */
#ifndef DSTAR_WIDTH
#ifdef __AVX512F__
#define DSTAR_WIDTH 8
#else
#define DSTAR_WIDTH 4
#endif
#endif
#if DSTAR_WIDTH == 8 && defined(__AVX512F__)
#include <immintrin.h>
#endif

typedef double dstar_lanes __attribute__((vector_size(8 * DSTAR_WIDTH)));
typedef int64_t dstar_mask __attribute__((vector_size(8 * DSTAR_WIDTH)));
typedef uint64_t dstar_bits __attribute__((vector_size(8 * DSTAR_WIDTH)));
typedef double dstar_loose __attribute__((vector_size(8 * DSTAR_WIDTH), aligned(8)));

#define DSTAR_INLINE static inline __attribute__((always_inline, unused))
#define DSTAR_SELDOM static __attribute__((noinline, cold, unused))

/* A vector of the values that an expression has for each lane `l`. */
#define DSTAR_AT(k, e) __extension__({ enum { l = k }; e; })
#define DSTAR_FOUR(k, e) DSTAR_AT(k, e), DSTAR_AT(k + 1, e), DSTAR_AT(k + 2, e), DSTAR_AT(k + 3, e)
#if DSTAR_WIDTH == 8
#define DSTAR_LIST(e) {DSTAR_FOUR(0, e), DSTAR_FOUR(4, e)}
#else
#define DSTAR_LIST(e) {DSTAR_FOUR(0, e)}
#endif
#define DSTAR_EACH(e) ((dstar_lanes)DSTAR_LIST(e))
#define DSTAR_VECTOR(place) (*(dstar_loose *)&(place))
#define DSTAR_STREAMED(place) \
    (__builtin_prefetch((const void *)((uintptr_t)&(place) + 4096)), DSTAR_VECTOR(place))
/* The lanes moved up by so many, with the last ones of the vector before coming in. */
#define DSTAR_SHIFTED(before, now, by) \
    DSTAR_EACH(l < by ? before[(l + DSTAR_WIDTH - by) % DSTAR_WIDTH] : now[(l + DSTAR_WIDTH - by) % DSTAR_WIDTH])

DSTAR_INLINE dstar_lanes dstar_all(double x) { return DSTAR_EACH(x); }
DSTAR_INLINE dstar_mask dstar_all_if(int test) { return (dstar_mask)DSTAR_LIST(-(int64_t)test); }
DSTAR_INLINE dstar_lanes dstar_places(void) { return DSTAR_EACH((double)l); }
DSTAR_INLINE dstar_lanes dstar_keep(dstar_mask m, dstar_lanes a) { return (dstar_lanes)(m & (dstar_mask)a); }

DSTAR_INLINE dstar_lanes dstar_select(dstar_mask m, dstar_lanes a, dstar_lanes b) {
#if DSTAR_WIDTH == 4 && defined(__AVX__)
    return __builtin_ia32_blendvpd256(b, a, (dstar_lanes)m);
#else
    return (dstar_lanes)((m & (dstar_mask)a) | (~m & (dstar_mask)b));
#endif
}

DSTAR_INLINE int dstar_any(dstar_mask m) {
#if DSTAR_WIDTH == 4 && defined(__AVX__)
    return __builtin_ia32_movmskpd256((dstar_lanes)m);
#elif DSTAR_WIDTH == 8 && defined(__AVX512F__)
    return _mm512_test_epi64_mask((__m512i)m, (__m512i)m);
#else
    int64_t found = 0;
    for (int l = 0; l < DSTAR_WIDTH; l++) found |= m[l];
    return found != 0;
#endif
}

DSTAR_INLINE dstar_lanes dstar_sqrts(dstar_lanes x) {
#if DSTAR_WIDTH == 4 && defined(__AVX__) && !defined(__clang__)
    return __builtin_ia32_sqrtpd256(x);
#elif DSTAR_WIDTH == 8 && defined(__AVX512F__)
    return (dstar_lanes)_mm512_sqrt_pd((__m512d)x);
#else
    return DSTAR_EACH(sqrt(x[l]));
#endif
}

/* The last steps of a loop fill only the first `live` lanes. The others repeat the last step. */
DSTAR_INLINE dstar_lanes dstar_first(const double *from, int live) {
#if DSTAR_WIDTH == 8 && defined(__AVX512F__)
    return (dstar_lanes)_mm512_mask_loadu_pd(_mm512_set1_pd(from[live - 1]), (1u << live) - 1, from);
#else
    return DSTAR_EACH(from[l < live ? l : live - 1]);
#endif
}

DSTAR_INLINE void dstar_store_first(double *to, int live, dstar_lanes a) {
#if DSTAR_WIDTH == 8 && defined(__AVX512F__)
    _mm512_mask_storeu_pd(to, (1u << live) - 1, (__m512d)a);
#else
    for (int l = 0; l < DSTAR_WIDTH; l++) if (l < live) to[l] = a[l];
#endif
}

DSTAR_INLINE void dstar_add_first(double *to, int live, dstar_lanes a) {
#if DSTAR_WIDTH == 8 && defined(__AVX512F__)
    dstar_store_first(to, live, (dstar_lanes)_mm512_maskz_loadu_pd((1u << live) - 1, to) + a);
#else
    for (int l = 0; l < DSTAR_WIDTH; l++) if (l < live) to[l] += a[l];
#endif
}

DSTAR_INLINE double dstar_across(dstar_lanes a) {
#if DSTAR_WIDTH == 8
    return ((a[0] + a[4]) + (a[2] + a[6])) + ((a[1] + a[5]) + (a[3] + a[7]));
#else
    return (a[0] + a[2]) + (a[1] + a[3]);
#endif
}

DSTAR_INLINE double dstar_highest(dstar_lanes a) {
    double best = a[0];
    for (int l = 1; l < DSTAR_WIDTH; l++) best = best >= a[l] || best != best ? best : a[l];
    return best;
}

DSTAR_INLINE dstar_lanes dstar_sizes(dstar_lanes x) { return (dstar_lanes)((dstar_mask)x & INT64_MAX); }
DSTAR_INLINE dstar_mask dstar_signs(dstar_lanes x) { return (dstar_mask)x & INT64_MIN; }

DSTAR_INLINE dstar_lanes dstar_maxima(dstar_lanes a, dstar_lanes b) {
    return dstar_select((dstar_mask)((a >= b) | (a != a)), a, b);
}

/* A running maximum. Only two quick steps lie between one and the next; a NaN sets all its bits. */
DSTAR_INLINE dstar_lanes dstar_raised(dstar_lanes best, dstar_lanes x) {
#if DSTAR_WIDTH == 4 && defined(__AVX__)
    best = __builtin_ia32_maxpd256(x, best);
#else
    best = dstar_select((dstar_mask)(x > best), x, best);
#endif
    return (dstar_lanes)((dstar_mask)best | (dstar_mask)(x != x));
}

DSTAR_INLINE dstar_lanes dstar_minima(dstar_lanes a, dstar_lanes b) {
    return dstar_select((dstar_mask)((a <= b) | (a != a)), a, b);
}

/* The series below serve ordinary arguments. Any other sends its whole vector to libm. */
#define DSTAR_BY_LIBM(name) \
    DSTAR_SELDOM dstar_lanes dstar_plain_##name(dstar_lanes x) { return DSTAR_EACH(name(x[l])); }
DSTAR_BY_LIBM(exp) DSTAR_BY_LIBM(expm1) DSTAR_BY_LIBM(log) DSTAR_BY_LIBM(sin) DSTAR_BY_LIBM(cos)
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
