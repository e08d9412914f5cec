# Cython is told that a vector is a scalar, so its arithmetic compiles to SIMD.
# Mix no Python number into that arithmetic: splat() it first.

from libc.stdint cimport uint8_t, uint64_t


cdef extern from "lanes.h" nogil:
    ctypedef double Real
    ctypedef float Lanes
    enum:
        LANES
        PACKS
        TILE
        REAL_BITS
    const uint64_t ALL_LANES
    const double ROUNDING

    Lanes splat(Real)
    Lanes if_less(Lanes a, Lanes b, Lanes yes, Lanes no)
    Lanes where_less(Lanes a, Lanes b, Lanes yes)
    Lanes minimum(Lanes, Lanes)
    Lanes maximum(Lanes, Lanes)
    Lanes absolute(Lanes)
    Lanes with_sign_of(Lanes a, Lanes sign)
    Lanes nearest(Lanes)
    Lanes round_down(Lanes)
    Lanes square_root(Lanes)
    Lanes rsqrt(Lanes)
    Lanes rcp(Lanes)
    Lanes gather(const Real* table, Lanes index)
    void gather_four(const Real* table, Lanes index, Lanes* out)
    void accumulate(double* total, Lanes)
    Lanes from_doubles(const double*)
    uint64_t lanes_less(Lanes, Lanes)
    uint64_t lanes_within(Lanes a, Lanes low, Lanes high)
    uint64_t bits_to_bytes(uint8_t)


cdef extern from "elementary.h" nogil:
    const double PI, LN2, ROUGH_SHIFT
    Lanes exponential(Lanes)
    Lanes power_of_two(Lanes)
    Lanes rough_power_of_two(Lanes)
    Lanes logarithm(Lanes)
    Lanes log_of_ratio(Lanes a, Lanes b)
    Lanes shifted_sine(Lanes, int quarters)
    Lanes arctangent2(Lanes y, Lanes x)
    Lanes upper_angle(Lanes sine, Lanes cosine)
    Lanes wrapped(Lanes difference, Real period)


cdef extern from "operations.h" nogil:
    enum:
        OP_INPUT
        OP_CONSTANT
    Lanes operate(int op, Lanes, Lanes)
    ctypedef void (*CompiledFormula)(const Lanes*, Lanes*, Lanes*) noexcept nogil
    ctypedef void (*CompiledLeapfrog)(Lanes*, Lanes*, const Real*, Real, long) noexcept nogil


cdef extern from "philox.h" nogil:
    void fill_normals(uint64_t key, uint64_t trajectory, uint64_t draw, int draws, Lanes* rows)
