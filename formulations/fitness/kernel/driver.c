/* The entry point of a kernel, and the operations that are too long to inline. */
#include <stdlib.h>

vec each(double (*f)(double), vec a) {
    for (int lane = 0; lane < LANES; lane++) a[lane] = f(a[lane]);
    return a;
}

vec each2(double (*f)(double, double), vec a, vec b) {
    for (int lane = 0; lane < LANES; lane++) a[lane] = f(a[lane], b[lane]);
    return a;
}

INLINE vec multiply_add(vec a, vec b, vec c) {
#if defined(__FMA__)
    __asm__("vfmadd213pd %2, %1, %0" : "+v"(a) : "v"(b), "vm"(c));
    return a;
#else
    return a * b + c;
#endif
}

/* The argument reduction below is exact up to here. Larger arguments go to the C library. */
#define REDUCIBLE 1e5

INLINE int any_beyond(vec a) {
#if defined(__AVX512F__)
    return __builtin_ia32_cmppd512_mask(ABS(a), ALL(REDUCIBLE), 14 /* > */, 0xff, 4);
#else
    bits beyond = (bits)(ABS(a) > ALL(REDUCIBLE));
    uint64_t any = 0;
    for (int lane = 0; lane < LANES; lane++) any |= beyond[lane];
    return any != 0;
#endif
}

static __attribute__((noinline)) vec mend(double (*f)(double), vec a, vec result) {
    return SELECT(ABS(a) > ALL(REDUCIBLE), each(f, a), result);
}

/* sin(a), or with `quarter` set, cos(a): Taylor's series after taking out a multiple of pi/2. */
INLINE vec sine(vec a, int quarter) {
    const vec rounder = ALL(0x1.8p52); /* adding it leaves the nearest integer in the low bits */
    vec turns = quarter ? multiply_add(a, ALL(0.3183098861837907), ALL(0.5)) + rounder
                        : multiply_add(a, ALL(0.3183098861837907), rounder);
    vec k = quarter ? (turns - rounder) - ALL(0.5) : turns - rounder;
    vec r = multiply_add(k, ALL(-2 * 1.57079632673412561417e+00), a); /* pi in three pieces */
    r = multiply_add(k, ALL(-2 * 6.07710050630396597660e-11), r);
    r = multiply_add(k, ALL(-2 * 2.02226624879595063154e-21), r);
    vec r2 = r * r, p = ALL(1 / 51090942171709440000.0);
    p = multiply_add(p, r2, ALL(-1 / 121645100408832000.0));
    p = multiply_add(p, r2, ALL(1 / 355687428096000.0));
    p = multiply_add(p, r2, ALL(-1 / 1307674368000.0));
    p = multiply_add(p, r2, ALL(1 / 6227020800.0));
    p = multiply_add(p, r2, ALL(-1 / 39916800.0));
    p = multiply_add(p, r2, ALL(1 / 362880.0));
    p = multiply_add(p, r2, ALL(-1 / 5040.0));
    p = multiply_add(p, r2, ALL(1 / 120.0));
    p = multiply_add(p, r2, ALL(-1 / 6.0));
    p = multiply_add(p, r2, ALL(1.0));
    return (vec)((bits)(r * p) ^ ((bits)turns << 63));
}

vec v_sin(vec a) { return any_beyond(a) ? mend(sin, a, sine(a, 0)) : sine(a, 0); }
vec v_cos(vec a) { return any_beyond(a) ? mend(cos, a, sine(a, 1)) : sine(a, 1); }

int lanes(void) { return LANES; }

/* Evaluate `count` rows. Spare lanes of the last group repeat its last row. */
int evaluate(const double *c, const double *rows, double *results, ptrdiff_t count) {
    char *memory = malloc((INPUTS + SLOTS + OUTPUTS + 1) * sizeof(vec));
    if (!memory) return 1;
    vec *x = (vec *)(memory + sizeof(vec) - (uintptr_t)memory % sizeof(vec));
    vec *w = x + INPUTS, *y = w + SLOTS;
    for (ptrdiff_t first = 0; first < count; first += LANES) {
        int used = count - first < LANES ? count - first : LANES;
        const double *row[LANES];
        for (int lane = 0; lane < LANES; lane++)
            row[lane] = rows + (first + (lane < used ? lane : used - 1)) * INPUTS;
        for (ptrdiff_t i = 0; i < INPUTS; i++)
            x[i] = (vec){
                row[0][i], row[1][i],
#if LANES > 2
                row[2][i], row[3][i],
#endif
#if LANES > 4
                row[4][i], row[5][i], row[6][i], row[7][i],
#endif
            };
        RUN_CHUNKS
        for (int lane = 0; lane < used; lane++)
            for (ptrdiff_t i = 0; i < OUTPUTS; i++) results[(first + lane) * OUTPUTS + i] = y[i][lane];
    }
    free(memory);
    return 0;
}
