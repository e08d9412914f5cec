/* Primitives for one trajectory, in which a lane is an atom.
 *
 * An atom's record is a Quad: x, y, z and one more number. An entry names a record by its offset
 * in Reals, which is four times its number.
 */
#ifndef HPCDYN_RECORDS_H
#define HPCDYN_RECORDS_H

#include "lanes.h"

typedef Real Quad __attribute__((vector_size(4 * sizeof(Real)), aligned(sizeof(Real))));
typedef Real Octet __attribute__((vector_size(8 * sizeof(Real)), aligned(sizeof(Real))));
typedef int32_t Entries __attribute__((vector_size(16), aligned(4)));

/* A coordinate of the kernels that integrate, which hold it in both lanes of a vector. */
typedef double Twin __attribute__((vector_size(16), aligned(8)));

PRIMITIVE Twin twin(double a) { return (Twin){a, a}; }
PRIMITIVE double one_of(Twin a) { return a[0]; }
PRIMITIVE Quad quad(Real x, Real y, Real z, Real w) { return (Quad){x, y, z, w}; }
PRIMITIVE Quad quad_of(Real a) { return (Quad){a, a, a, a}; }
PRIMITIVE Real part(Quad a, int k) { return a[k]; }
PRIMITIVE Octet octet_of(Real a) { return (Octet){a, a, a, a, a, a, a, a}; }

#define RECORD(records, entry) (*(Quad *)((Real *)(records) + (entry)))

#if defined(X86) && REAL_BITS == 32
#define SHUFFLES 1
#if LANES == 16
#define QUARTER(a, k) ((Quad)_mm512_extractf32x4_ps(a, k))
#elif LANES == 8
#define QUARTER(a, k) ((Quad)_mm256_extractf128_ps(a, k))
#else
#define QUARTER(a, k) ((Quad)(a))
#endif

/* The records of every fourth entry, side by side. */
PRIMITIVE Lanes joined(const Quad *records, const int *entries) {
#if LANES == 16
    __m512 a = _mm512_castps128_ps512(RECORD(records, entries[0]));
    a = _mm512_insertf32x4(a, RECORD(records, entries[4]), 1);
    a = _mm512_insertf32x4(a, RECORD(records, entries[8]), 2);
    return _mm512_insertf32x4(a, RECORD(records, entries[12]), 3);
#elif LANES == 8
    __m256 a = _mm256_castps128_ps256(RECORD(records, entries[0]));
    return _mm256_insertf128_ps(a, RECORD(records, entries[4]), 1);
#else
    return RECORD(records, entries[0]);
#endif
}

/* Transposes each 4 x 4 block. */
PRIMITIVE void transpose(const Lanes in[4], Lanes out[4]) {
    Lanes low[2] = {X86(unpacklo_ps)(in[0], in[1]), X86(unpacklo_ps)(in[2], in[3])};
    Lanes high[2] = {X86(unpackhi_ps)(in[0], in[1]), X86(unpackhi_ps)(in[2], in[3])};
    out[0] = X86(shuffle_ps)(low[0], low[1], 0x44);
    out[1] = X86(shuffle_ps)(low[0], low[1], 0xee);
    out[2] = X86(shuffle_ps)(high[0], high[1], 0x44);
    out[3] = X86(shuffle_ps)(high[0], high[1], 0xee);
}
#endif

/* The four numbers of LANES records. */
PRIMITIVE void load_records(const Quad *records, const int *entries, Lanes out[4]) {
#ifdef SHUFFLES
    Lanes rows[4];
    UNROLLED for (int k = 0; k < 4; k++) rows[k] = joined(records, entries + k);
    transpose(rows, out);
#else
    UNROLLED for (int k = 0; k < 4; k++) {
        Lanes values;
        UNROLLED for (int lane = 0; lane < LANES; lane++)
            values[lane] = RECORD(records, entries[lane])[k];
        out[k] = values;
    }
#endif
}

/* An entry may repeat. The records' fourth numbers are spoilt. */
PRIMITIVE void add_to_records(Quad *records, const int *entries, Lanes x, Lanes y, Lanes z) {
#ifdef SHUFFLES
    Lanes low = X86(unpacklo_ps)(x, y), high = X86(unpackhi_ps)(x, y);
    Lanes rows[4] = {X86(shuffle_ps)(low, z, 0x04), X86(shuffle_ps)(low, z, 0x5e),
                     X86(shuffle_ps)(high, z, 0xa4), X86(shuffle_ps)(high, z, 0xfe)};
    UNROLLED for (int k = 0; k < 4; k++) {
        RECORD(records, entries[k]) += QUARTER(rows[k], 0);
#if LANES >= 8
        RECORD(records, entries[k + 4]) += QUARTER(rows[k], 1);
#endif
#if LANES == 16
        RECORD(records, entries[k + 8]) += QUARTER(rows[k], 2);
        RECORD(records, entries[k + 12]) += QUARTER(rows[k], 3);
#endif
    }
#else
    UNROLLED for (int lane = 0; lane < LANES; lane++)
        RECORD(records, entries[lane]) += quad(x[lane], y[lane], z[lane], 0);
#endif
}

/* The sums of the first three, and any fourth number. */
PRIMITIVE Quad quad_sums(Quad x, Quad y, Quad z) {
    Quad xy = quad(x[0], y[0], x[1], y[1]) + quad(x[2], y[2], x[3], y[3]);
    Quad zz = z + quad(z[2], z[3], z[2], z[3]);
    return quad(xy[0], xy[1], zz[0], zz[1]) + quad(xy[2], xy[3], zz[1], zz[1]);
}

PRIMITIVE Quad lower_half(Octet a) { return quad(a[0], a[1], a[2], a[3]); }
PRIMITIVE Quad upper_half(Octet a) { return quad(a[4], a[5], a[6], a[7]); }

PRIMITIVE Quad octet_sums(Octet x, Octet y, Octet z) {
    return quad_sums(lower_half(x) + upper_half(x), lower_half(y) + upper_half(y),
                     lower_half(z) + upper_half(z));
}

PRIMITIVE Quad folded(Lanes a) {
#if defined(SHUFFLES) && LANES == 16
    return (QUARTER(a, 0) + QUARTER(a, 1)) + (QUARTER(a, 2) + QUARTER(a, 3));
#elif defined(SHUFFLES) && LANES == 8
    return QUARTER(a, 0) + QUARTER(a, 1);
#else
    Quad total = {0};
    UNROLLED for (int lane = 0; lane < LANES; lane++) total[lane % 4] += a[lane];
    return total;
#endif
}

PRIMITIVE Quad lane_sums(Lanes x, Lanes y, Lanes z) {
    return quad_sums(folded(x), folded(y), folded(z));
}

PRIMITIVE double lane_sum(Lanes a) {
    double total = 0;
    UNROLLED for (int lane = 0; lane < LANES; lane++) total += a[lane];
    return total;
}

/* For whole numbers. */
PRIMITIVE void store_integers(Lanes a, int *out) {
    Indices whole = __builtin_convertvector(a, Indices);
    __builtin_memcpy(out, &whole, sizeof(whole));
}

/* Append the entries of the records from `first` on whose bits are set, and return the new end.
 * Up to LANES + 4 places are written. */
PRIMITIVE int *append_entries(int *end, int first, uint64_t bits) {
    static const Entries set[16] = {
        {0}, {0}, {4}, {0, 4}, {8}, {0, 8}, {4, 8}, {0, 4, 8},
        {12}, {0, 12}, {4, 12}, {0, 4, 12}, {8, 12}, {0, 8, 12}, {4, 8, 12}, {0, 4, 8, 12}};
    UNROLLED for (int lane = 0; lane < LANES; lane += 4) {
        unsigned nibble = bits >> lane & 15;
        *(Entries *)end = set[nibble] + 4 * (first + lane);
        end += 0x4332322132212110u >> 4 * nibble & 7;
    }
    return end;
}

#endif
