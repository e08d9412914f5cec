/* Elementary functions over lanes: an exact range reduction, then a Taylor series with as
 * many terms as the precision needs. The compiler folds the coefficients. */
#ifndef HPCDYN_ELEMENTARY_H
#define HPCDYN_ELEMENTARY_H

#include "lanes.h"

#define PI 3.14159265358979323846
#define LN2 0.69314718055994530942
#define EXPONENT_BIAS BY_PRECISION(127, 1023)
#define INFINITE splat(__builtin_inf())
#define NOT_A_NUMBER splat(__builtin_nan(""))

PRIMITIVE double inverse_factorial(int n) {
    double product = 1;
    UNROLLED for (int k = 2; k <= n; k++) product *= k;
    return 1 / product;
}

/* The sum of z^k / (first + stride k)! over k < terms. */
#define FACTORIAL_SERIES(Type, Scalar, z, first, stride, terms) ({                      \
    Type sum_ = (Type){0} + (Scalar)inverse_factorial(first + stride * (terms - 1));    \
    UNROLLED for (int k_ = terms - 2; k_ >= 0; k_--)                                    \
        sum_ = sum_ * (z) + (Scalar)inverse_factorial(first + stride * k_);             \
    sum_; })

/* The sum of z^k / (2k + 1) over k < terms: artanh(s)/s at z = s^2, atan(s)/s at z = -s^2. */
#define ODD_SERIES(Type, Scalar, z, terms) ({                                           \
    Type sum_ = (Type){0} + (Scalar)(1.0 / (2 * terms - 1));                            \
    UNROLLED for (int k_ = terms - 2; k_ >= 0; k_--)                                    \
        sum_ = sum_ * (z) + (Scalar)(1.0 / (2 * k_ + 1));                               \
    sum_; })

/* Results that would be tiny are held well above the subnormal numbers, which are slow. */
PRIMITIVE Lanes exponential(Lanes x) {
    const Real lowest = BY_PRECISION(-50, -600), highest = BY_PRECISION(88, 709);
    const Real ln2_head = 0.693145751953125;
    const Real ln2_tail = 1.42860682030941723212e-6;
    x = minimum(maximum(x, splat(lowest)), splat(highest));
    Lanes shifted = x * (Real)(1 / LN2) + ROUNDER;
    Lanes n = shifted - ROUNDER;
    Lanes r = (x - n * ln2_head) - n * ln2_tail;
    Lanes power = (Lanes)(((Bits)shifted + EXPONENT_BIAS) << MANTISSA);
    return power * FACTORIAL_SERIES(Lanes, Real, r, 0, 1, BY_PRECISION(8, 14));
}

/* For x up to zero. In float32 the polynomial is a minimax fit, good to 1e-7. */
PRIMITIVE Lanes power_of_two(Lanes x) {
#if REAL_BITS == 32
    x = maximum(x, splat(-72));
    Lanes shifted = x + ROUNDER, r = x - (shifted - ROUNDER);
    Lanes p = (0.00132647271f * r + 0.00967151265f) * r + 0.0555073374f;
    p = ((p * r + 0.240222421f) * r + 0.693146978f) * r + 1;
    return (Lanes)((Bits)p + ((Bits)shifted << MANTISSA));
#else
    return exponential(x * LN2);
#endif
}

/* 2^(x - ROUGH_SHIFT), for x up to zero. In float32 it is good to 4e-6: a minimax quartic, whose
 * leading coefficient is the shift, in a form that takes two products. */
#define ROUGH_SHIFT BY_PRECISION(-6.7072499, 0)
PRIMITIVE Lanes rough_power_of_two(Lanes x) {
#if REAL_BITS == 32
    x = maximum(x, splat(-79));
    Lanes shifted = x + ROUNDER, r = x - (shifted - ROUNDER);
    Lanes y = (r + 2.42148698f) * r + 31.6990678f;
    Lanes p = (y + (r - 46.5792643f)) * y + 576.180369f;
    return (Lanes)((Bits)p + ((Bits)shifted << MANTISSA));
#else
    return power_of_two(x);
#endif
}

/* For finite x above zero. */
PRIMITIVE Lanes logarithm(Lanes x) {
    Bits exponent = ((Bits)x - (Bits)splat(0.70710678118654752)) >> MANTISSA;
    Lanes m = (Lanes)((Bits)x - (exponent << MANTISSA));
    Lanes n = (Lanes)(exponent + (Bits)ROUNDER) - ROUNDER;
    Lanes s = (m - 1) * rcp(m + 1), z = s * s;
    return n * (Real)LN2 + (s + s) * ODD_SERIES(Lanes, Real, z, BY_PRECISION(5, 11));
}

/* log(a/b) for finite a and b above zero, with a single quotient. The difference of their bits
 * gives the nearest power of two well enough. */
PRIMITIVE Lanes log_of_ratio(Lanes a, Lanes b) {
    Bits exponent = ((Bits)a - (Bits)b + ((Whole)1 << (MANTISSA - 1))) >> MANTISSA;
    Lanes m = (Lanes)((Bits)a - (exponent << MANTISSA));
    Lanes n = (Lanes)(exponent + (Bits)ROUNDER) - ROUNDER;
    Lanes s = (m - b) * rcp(m + b), z = s * s;
    return n * (Real)LN2 + (s + s) * ODD_SERIES(Lanes, Real, z, BY_PRECISION(5, 11));
}

/* sin(x + quarters pi/2). Full precision holds for |x| up to about 1e3 (1e6 in float64). */
PRIMITIVE Lanes shifted_sine(Lanes x, int quarters) {
    const Real head = BY_PRECISION(1.5703125, 1.570796326734125614166259765625);
    const Real tail = BY_PRECISION(4.8382679489661923e-4, 6.0771005065061926e-11);
    Lanes shifted = x * (Real)(2 / PI) + ROUNDER;
    Lanes n = shifted - ROUNDER;
    Lanes r = (x - n * head) - n * tail, z = -r * r;
    Lanes sine = r * FACTORIAL_SERIES(Lanes, Real, z, 1, 2, BY_PRECISION(5, 9));
    Lanes cosine = FACTORIAL_SERIES(Lanes, Real, z, 0, 2, BY_PRECISION(6, 9));
    Bits quadrant = (Bits)shifted + quarters;
    Lanes value = choose((Bits)((quadrant & 1) != 0), cosine, sine);
    return choose((Bits)((quadrant & 2) != 0), -value, value);
}

PRIMITIVE Lanes arctangent2(Lanes y, Lanes x) {
    Lanes across = absolute(y), along = absolute(x), zero = splat(0);
    Lanes small = minimum(across, along), large = maximum(across, along);
    Lanes bound = large * (Real)0.41421356237309505; /* tan(pi/8) */
    Lanes top = if_less(bound, small, small - large, small);
    Lanes bottom = if_less(bound, small, small + large, large);
    Lanes t = top * rcp(maximum(bottom, splat(BY_PRECISION(1e-30, 1e-300)))), z = -t * t;
    Lanes angle = if_less(bound, small, splat(PI / 4), zero)
                  + t * ODD_SERIES(Lanes, Real, z, BY_PRECISION(8, 20));
    angle = if_less(along, across, (Real)(PI / 2) - angle, angle);
    return with_sign_of(if_less(x, zero, (Real)PI - angle, angle), y);
}

/* The angle from 0 to pi of a point on the unit circle. In float32 it is a minimax fit, good to
 * 1e-7, in the tangent of half its distance from pi/2. */
PRIMITIVE Lanes upper_angle(Lanes sine, Lanes cosine) {
#if REAL_BITS == 32
    Lanes t = cosine * rcp(1 + sine), z = t * t, w = z * z;
    Lanes low = (1.99999867f - 0.666597216f * z) + (0.398931312f - 0.278172584f * z) * w;
    Lanes high = (0.192843929f - 0.11182463f * z) + (0.0437259f - 0.0081091302f * z) * w;
    return (Real)(PI / 2) - t * (low + high * (w * w));
#else
    return arctangent2(sine, cosine);
#endif
}

/* The difference d, moved to within half a period of zero. A period of 0 means none. */
PRIMITIVE Lanes wrapped(Lanes d, Real period) {
    return period > 0 ? d - period * nearest(d * (1 / period)) : d;
}

#endif
