/* Vectors of doubles, in the dialect that GCC and Clang share. */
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
