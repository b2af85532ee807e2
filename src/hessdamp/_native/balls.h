/* Projections onto Euclidean balls in single precision, eight at a time.
 *
 * A square root and a division take longer than all the rest of a sweep. The processor's estimate of 1/sqrt
 * and one Newton step are good to three units in the last place, but our compiler flags do not allow them.
 * Each loop does a whole number of vectors and returns how many entries that was. Its caller does the rest,
 * which without AVX2 is everything.
 */
#ifndef HESSDAMP_BALLS_H
#define HESSDAMP_BALLS_H

#include <stddef.h>

/* Here AVX2 stands for FMA too, which MSVC enables with it and has no macro for. */
#ifdef __AVX2__
#include <float.h>
#include <immintrin.h>

/* min(1, radius / sqrt(square)). Within the ball it is exactly 1. */
static inline __m256 ball_factor_8(__m256 square, float radius) {
    /* The estimate takes a subnormal number for zero. */
    __m256 limit = _mm256_set1_ps(radius * radius > FLT_MIN ? radius * radius : FLT_MIN);
    __m256 estimate = _mm256_rsqrt_ps(square);
    __m256 newton = _mm256_fnmadd_ps(_mm256_mul_ps(square, estimate), estimate, _mm256_set1_ps(3));
    __m256 factor = _mm256_mul_ps(_mm256_mul_ps(estimate, _mm256_set1_ps(radius / 2)), newton);
    return _mm256_blendv_ps(_mm256_set1_ps(1), factor, _mm256_cmp_ps(square, limit, _CMP_GT_OQ));
}

/* Replace squared norms by the factors that project onto the ball. */
static inline ptrdiff_t ball_factors_by_eights(float *squares, ptrdiff_t count, float radius) {
    ptrdiff_t j = 0;
    for (; j + 8 <= count; j += 8)
        _mm256_storeu_ps(squares + j, ball_factor_8(_mm256_loadu_ps(squares + j), radius));
    return j;
}

/* p + step (x[stride] - x[0]) */
static inline __m256 ascended_8(const float *p, __m256 step, const float *x, ptrdiff_t stride) {
    __m256 difference = _mm256_sub_ps(_mm256_loadu_ps(x + stride), _mm256_loadu_ps(x));
    return _mm256_fmadd_ps(step, difference, _mm256_loadu_ps(p));
}

/* The isotropic case of `move_field` in variation.pyx. For an image, `middle` is NULL. */
static inline ptrdiff_t move_field_by_eights(
    float *down, float *middle, float *across, const float *ahead, const float *edge,
    ptrdiff_t width, ptrdiff_t slab, float on_down, float on_middle, float on_across
) {
    ptrdiff_t j = 0;
    for (; j + 8 <= width; j += 8) {
        __m256 step_across = _mm256_mul_ps(_mm256_set1_ps(on_across), _mm256_loadu_ps(edge + j));
        __m256 a = ascended_8(down + j, _mm256_set1_ps(on_down), ahead + j, slab);
        __m256 c = ascended_8(across + j, step_across, ahead + j, 1);
        __m256 square = _mm256_fmadd_ps(a, a, _mm256_mul_ps(c, c));
        __m256 factor;
        if (middle) {
            __m256 b = ascended_8(middle + j, _mm256_set1_ps(on_middle), ahead + j, width);
            factor = ball_factor_8(_mm256_fmadd_ps(b, b, square), 1);
            _mm256_storeu_ps(middle + j, _mm256_mul_ps(b, factor));
        } else {
            factor = ball_factor_8(square, 1);
        }
        _mm256_storeu_ps(down + j, _mm256_mul_ps(a, factor));
        _mm256_storeu_ps(across + j, _mm256_mul_ps(c, factor));
    }
    return j;
}

/* Eight complex numbers, whose imaginary parts lie `length` entries after their real ones. */
typedef struct {
    __m256 re, im;
} Complex8;

static inline Complex8 ascended_complex_8(
    const float *p, __m256 step, const float *x, ptrdiff_t stride, ptrdiff_t length
) {
    Complex8 z;
    z.re = ascended_8(p, step, x, stride);
    z.im = ascended_8(p + length, step, x + length, stride);
    return z;
}

static inline __m256 square_complex_8(Complex8 z) {
    return _mm256_fmadd_ps(z.re, z.re, _mm256_mul_ps(z.im, z.im));
}

static inline void store_complex_8(float *p, Complex8 z, __m256 factor, ptrdiff_t length) {
    _mm256_storeu_ps(p, _mm256_mul_ps(z.re, factor));
    _mm256_storeu_ps(p + length, _mm256_mul_ps(z.im, factor));
}

/* `move_complex_field` in variation.pyx. It counts complex entries. For an image, `middle` is NULL. */
static inline ptrdiff_t move_complex_field_by_eights(
    float *down, float *middle, float *across, const float *ahead, const float *edge,
    ptrdiff_t width, ptrdiff_t slab, float on_down, float on_middle, float on_across, int isotropic
) {
    ptrdiff_t j = 0, length = width / 2;
    for (; j + 8 <= length; j += 8) {
        __m256 step_across = _mm256_mul_ps(_mm256_set1_ps(on_across), _mm256_loadu_ps(edge + j));
        Complex8 a = ascended_complex_8(down + j, _mm256_set1_ps(on_down), ahead + j, slab, length);
        Complex8 c = ascended_complex_8(across + j, step_across, ahead + j, 1, length);
        __m256 square = _mm256_add_ps(square_complex_8(a), square_complex_8(c));
        __m256 factor;
        if (middle) {
            Complex8 b = ascended_complex_8(middle + j, _mm256_set1_ps(on_middle), ahead + j, width, length);
            __m256 own = square_complex_8(b);
            factor = ball_factor_8(isotropic ? _mm256_add_ps(square, own) : own, 1);
            store_complex_8(middle + j, b, factor, length);
        } else {
            factor = ball_factor_8(square, 1);
        }
        store_complex_8(down + j, a, isotropic ? factor : ball_factor_8(square_complex_8(a), 1), length);
        store_complex_8(across + j, c, isotropic ? factor : ball_factor_8(square_complex_8(c), 1), length);
    }
    return j;
}

#else
static inline ptrdiff_t ball_factors_by_eights(float *squares, ptrdiff_t count, float radius) { return 0; }

static inline ptrdiff_t move_field_by_eights(
    float *down, float *middle, float *across, const float *ahead, const float *edge,
    ptrdiff_t width, ptrdiff_t slab, float on_down, float on_middle, float on_across
) {
    return 0;
}

static inline ptrdiff_t move_complex_field_by_eights(
    float *down, float *middle, float *across, const float *ahead, const float *edge,
    ptrdiff_t width, ptrdiff_t slab, float on_down, float on_middle, float on_across, int isotropic
) {
    return 0;
}
#endif

#endif
