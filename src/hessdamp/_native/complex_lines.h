/* The innermost loop of complex_lines.pyx. It is in C because Cython has no way to say that pointers do not
   overlap, and without that the compiler takes one line at a time. */

#include <math.h>

static inline void relax_entries(
    double *__restrict re, double *__restrict im, double *__restrict p_re, double *__restrict p_im,
    double *__restrict next_re, double *__restrict next_im, Py_ssize_t count, double half_relaxation)
{
    for (Py_ssize_t j = 0; j < count; j++) {
        double a = p_re[j] + half_relaxation * (next_re[j] - re[j]);
        double b = p_im[j] + half_relaxation * (next_im[j] - im[j]);
        double square = a * a + b * b;
        double factor = 1 / sqrt(square > 1 ? square : 1);
        double move_re = factor * a - p_re[j], move_im = factor * b - p_im[j];
        p_re[j] = factor * a;
        p_im[j] = factor * b;
        re[j] += move_re;
        im[j] += move_im;
        next_re[j] -= move_re;
        next_im[j] -= move_im;
    }
}

/* `row` holds x and p at one k, and x at the next, each as real and then imaginary parts of `room` lines. */
static inline void relax_row(double *row, Py_ssize_t room, Py_ssize_t count, double half_relaxation)
{
    relax_entries(
        row, row + room, row + 2 * room, row + 3 * room, row + 4 * room, row + 5 * room, count, half_relaxation);
}
