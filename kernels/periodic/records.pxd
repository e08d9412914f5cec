# As in lanes.pxd, Cython is told that each kind of vector is a scalar.

from libc.stdint cimport uint64_t

from lanes cimport Lanes, Real


cdef extern from "records.h" nogil:
    ctypedef float Quad
    ctypedef float Octet
    ctypedef double Twin

    Twin twin(double)
    double one_of(Twin)
    Quad quad(Real x, Real y, Real z, Real w)
    Quad quad_of(Real)
    Real part(Quad, int)
    Octet octet_of(Real)
    Quad lower_half(Octet)
    Quad upper_half(Octet)
    Quad octet_sums(Octet x, Octet y, Octet z)
    Quad lane_sums(Lanes x, Lanes y, Lanes z)
    double lane_sum(Lanes)
    void load_records(const Quad* records, const int* entries, Lanes* out)
    void add_to_records(Quad* records, const int* entries, Lanes x, Lanes y, Lanes z)
    void store_integers(Lanes, int* out)
    int* append_entries(int* end, int first, uint64_t bits)
