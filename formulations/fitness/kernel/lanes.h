/* Arithmetic on vector lanes, with the results of CasADi's scalar operations, NaN included.
   It needs GCC's vector extensions (GCC or Clang) and a C99 maths library; x86 only adds shortcuts. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__AVX512F__)
#define LANES 8
#define ALL(a) ((vec){a, a, a, a, a, a, a, a})
#elif defined(__AVX__)
#define LANES 4
#define ALL(a) ((vec){a, a, a, a})
#else
#define LANES 2
#define ALL(a) ((vec){a, a})
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define ZERO ALL(0.0)
#define SIGN_BIT ((bits)ALL(-0.0))
#define KEEP(mask, a) ((vec)((bits)(mask) & (bits)(a)))
#define SELECT(mask, a, b) ((vec)(((bits)(mask) & (bits)(a)) | (~(bits)(mask) & (bits)(b))))
#define TRUTH(mask) KEEP(mask, ALL(1.0))
#define ABS(a) KEEP(~SIGN_BIT, a)
#define COPYSIGN(a, b) SELECT(SIGN_BIT, b, a)

vec each(double (*f)(double), vec a);
vec each2(double (*f)(double, double), vec a, vec b);
vec v_sin(vec a);
vec v_cos(vec a);

/* v_lesser and v_greater give b if either side is NaN. */
#if defined(__AVX__)
INLINE vec v_lesser(vec a, vec b) { vec r; __asm__("vminpd %2, %1, %0" : "=v"(r) : "v"(a), "v"(b)); return r; }
INLINE vec v_greater(vec a, vec b) { vec r; __asm__("vmaxpd %2, %1, %0" : "=v"(r) : "v"(a), "v"(b)); return r; }
INLINE vec v_sqrt(vec a) { vec r; __asm__("vsqrtpd %1, %0" : "=v"(r) : "v"(a)); return r; }
#else
INLINE vec v_lesser(vec a, vec b) { return SELECT(a < b, a, b); }
INLINE vec v_greater(vec a, vec b) { return SELECT(a > b, a, b); }
#define v_sqrt(a) each(sqrt, a)
#endif

/* MIN and MAX give the other side if one is NaN, as fmin and fmax do. */
#if defined(__AVX512F__)
#define UNLESS_NAN(op, a, b) ({ vec r_ = a; unsigned char k_; \
    __asm__("vcmpordpd %2, %2, %1\n\t" op " %2, %0, %0%{%1%}" : "+v"(r_), "=&Yk"(k_) : "v"(b)); r_; })
#define MIN(a, b) UNLESS_NAN("vminpd", a, b)
#define MAX(a, b) UNLESS_NAN("vmaxpd", a, b)
#else
#define MIN(a, b) SELECT(b != b, a, v_lesser(a, b))
#define MAX(a, b) SELECT(b != b, a, v_greater(a, b))
#endif

INLINE vec v_floor(vec a) {
    vec r;
#if defined(__AVX512F__)
    __asm__("vrndscalepd $9, %1, %0" : "=v"(r) : "v"(a));
#elif defined(__AVX__)
    __asm__("vroundpd $9, %1, %0" : "=x"(r) : "x"(a));
#else
    vec big = COPYSIGN(ALL(0x1p52), a); /* adding it rounds to a whole number */
    r = (a + big) - big;
    r = SELECT(ABS(a) < ALL(0x1p52), COPYSIGN(r - TRUTH(r > a), a), a);
#endif
    return r;
}

INLINE vec v_sign(vec a) { return SELECT(ABS(a) > ZERO, COPYSIGN(ALL(1.0), a), a); }
