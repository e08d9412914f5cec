# The order in which the Born models visit the pairs.
#
# A strip is two successive rows of AllPairs: atoms i and i + 1, with the same partners j. Taking
# both at once halves the stores to the partners, each of which costs as much as two products. A
# strip's numbers are indexed [2 j + row]. Where its first partner is i + 1, that atom meets
# itself: it is put so far away that it adds nothing.

cdef double SELF_SQUARE = 1e6  # nm^2
cdef Py_ssize_t MAX_STORED = 8 << 20  # bytes for two numbers per pair, which should stay in cache


cdef class Strips(KernelObject):
    """Each pair's r^2 and force over r. A small molecule ``stores`` them from pass to pass."""

    cdef AllPairs pairs
    cdef int count
    cdef bint stores
    cdef int* starts  # of each strip's numbers, were it to begin at j = 0
    cdef Lanes* all_squares
    cdef Lanes* all_forces

    def __init__(self, AllPairs pairs):
        table = np.asarray(pairs.table)[::2].astype(np.int64)
        sizes, whole_row = 2 * (table[:, 2] - table[:, 1] + 2), 2 * (pairs.atoms + 1)
        self.pairs, self.count = pairs, len(table)
        self.stores = 2 * sizes.sum() * sizeof(Lanes) <= MAX_STORED
        if self.stores:
            starts = whole_row + np.cumsum(sizes) - 2 * table[:, 2]
        else:
            starts = np.arange(self.count) % 2 * whole_row
        self.starts = <int*>self.allocate(self.count * sizeof(int))
        for n, start in enumerate(starts):
            self.starts[n] = start
        room = starts.max(initial=0) + whole_row
        self.all_squares, self.all_forces = self.rows(room), self.rows(room)

    cdef inline Row at(self, Py_ssize_t n) noexcept nogil:
        """The strip's first row."""
        return self.pairs.rows_of_pairs[2 * n]

    cdef inline int following(self, int n) noexcept nogil:
        """The next strip of the block, or this one if it is the last."""
        return n + (self.at(n).i + 3 < self.at(n).stop)

    cdef inline Lanes* squares(self, Py_ssize_t n) noexcept nogil:
        return self.all_squares + self.starts[n]

    cdef inline Lanes* forces_over_r(self, Py_ssize_t n) noexcept nogil:
        return self.all_forces + self.starts[n]

    cdef Lanes* measure(self, const Lanes* x, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t j
        row, squares = self.at(n), self.squares(n)
        x_a, x_b = atom(x, row.i), atom(x, row.i + 1)
        for j in range(row.first, row.stop):
            squares[2 * j], squares[2 * j + 1] = square_to(x, j, x_a), square_to(x, j, x_b)
        self.part_from_itself(n)
        return squares

    cdef inline void part_from_itself(self, Py_ssize_t n) noexcept nogil:
        row = self.at(n)
        if row.first == row.i + 1:
            self.squares(n)[2 * row.first + 1] = splat(SELF_SQUARE)

    cdef inline Lanes* recall(self, const Lanes* x, Py_ssize_t n) noexcept nogil:
        """The squares in a later pass. Those of the strip before stay valid."""
        return self.squares(n) if self.stores else self.measure(x, n)

    cdef void add_forces(self, const Lanes* x, Lanes* f, Py_ssize_t n) noexcept nogil:
        cdef Py_ssize_t j
        row, over_r = self.at(n), self.forces_over_r(n)
        x_a, on_a, on_b = atom(x, row.i), zero_vector(), zero_vector()
        for j in range(row.first, row.stop):
            from_a = scaled(over_r[2 * j], minus(atom(x, j), x_a))
            from_b = scaled(over_r[2 * j + 1], between(x, row.i + 1, j))
            on_a, on_b = minus(on_a, from_a), minus(on_b, from_b)
            add(f, j, plus(from_a, from_b))
        add(f, row.i, on_a)
        add(f, row.i + 1, on_b)
