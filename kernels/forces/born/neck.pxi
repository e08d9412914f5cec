# The part of the descreening that GBn and GBn2 add.

cdef Py_ssize_t MAX_NECK_BYTES = 64 << 20  # of kept slopes; any further ones are found twice


cdef inline Real neck_scale() noexcept nogil:
    """Per nm: in its inverse, the sixth power has no factor."""
    return 3e5 ** (1 / 6.0)


cdef inline Lanes neck_of(Lanes r, Lanes within, const Real* peak, Lanes* slope) noexcept nogil:
    """``peak`` is d0 times neck_scale(), and m0. ``slope`` takes -dI/dr over 6 neck_scale() r."""
    gap = splat(neck_scale()) * r - splat(peak[0])
    square = gap * gap
    factor = square * square + splat(100 / 3e5 ** (1 / 3.0))
    inverse = within / (r * square * factor + r)
    value = splat(peak[1]) * r * inverse
    slope[0] = value * (inverse * (gap * (factor - splat(200 / 3.0 / 3e5 ** (1 / 3.0)))))
    return value


cdef class Neck(KernelObject):
    """The gap between two near spheres, which water cannot enter, as OpenMM's GBn has it.

    Within a cutoff, atom j adds m0 / (1 + 100 (r - d0)^2 + 3e5 (r - d0)^6) to the integral I of
    atom i, with r in nm. ``table`` is [type of i][type of j][cutoff, d0 and m0 for i, and for j].
    """

    cdef AllPairs pairs
    cdef const int[::1] types
    cdef const Real[:, :, ::1] table
    cdef const Real[::1] longest  # each type's cutoff
    cdef int* partners     # of one row after another
    cdef Lanes* slopes     # two for each partner
    cdef int* starts       # of each row's partners
    cdef int capacity      # rows that start here or later share the room that is left

    def __init__(self, AllPairs pairs, types, table):
        count = pairs.atoms
        self.pairs, self.types = pairs, integers(types)
        self.table = reals(table * [1, neck_scale(), 1, neck_scale(), 1])
        self.longest = reals((1.001 * table[:, :, 0].max(axis=1)) ** 2)
        self.capacity = min(count * count // 2, MAX_NECK_BYTES // (2 * sizeof(Lanes)))
        self.partners = <int*>self.allocate((self.capacity + 2 * count) * sizeof(int))
        self.slopes = self.rows(2 * (self.capacity + 2 * count))
        self.starts = <int*>self.allocate((pairs.count + 1) * sizeof(int))

    cdef void add_integrals(self, int n, const Lanes* squares, Lanes* integrals) noexcept nogil:
        """Of row n, after all the rows before it. Its ``squares`` are indexed by 2 j."""
        cdef int start = self.starts[n], listed = self.integrate_row(n, squares, integrals)
        self.starts[n + 1] = start + listed if start < self.capacity else start

    cdef int integrate_row(self, int n, const Lanes* squares, Lanes* integrals) noexcept nogil:
        """Lists the row's partners and their slopes, and returns their number."""
        row = self.pairs.rows_of_pairs[n]
        cdef const int* types = &self.types[0]
        cdef const Real* table = &self.table[types[row.i], 0, 0]
        cdef int* partners = self.partners + self.starts[n]
        cdef Lanes* slopes = self.slopes + 2 * self.starts[n]
        cdef Py_ssize_t j, k, listed = 0
        longest, total = splat(self.longest[types[row.i]]), splat(0)
        for j in range(row.first, row.stop):
            partners[listed] = <int>j
            listed += lanes_less(squares[2 * j], longest) != 0
        next_r = square_root(squares[2 * partners[0]])
        for k in range(listed):
            j, r = partners[k], next_r
            next_r, entry = square_root(squares[2 * partners[k + 1]]), table + 5 * types[j]
            within = where_less(r, splat(entry[0]), splat(1))
            total += neck_of(r, within, entry + 1, slopes + 2 * k)
            integrals[j] += neck_of(r, within, entry + 3, slopes + 2 * k + 1)
        integrals[row.i] += total
        return <int>listed

    cdef void add_forces_over_r(
        self, int n, const Lanes* squares, const Lanes* dE_dI, Lanes* over_r, Lanes* scratch
    ) noexcept nogil:
        cdef Py_ssize_t j, k, start = self.starts[n], stop = self.starts[n + 1]
        cdef const int* partners = self.partners
        cdef const Lanes* slopes = self.slopes
        if start >= self.capacity:
            stop = start + self.integrate_row(n, squares, scratch)
        own, scale = dE_dI[self.pairs.rows_of_pairs[n].i], splat(6 * neck_scale())
        for k in range(start, stop):
            j = partners[k]
            over_r[2 * j] += scale * (own * slopes[2 * k] + dE_dI[j] * slopes[2 * k + 1])
