# A count of neighbours, whose cost follows the neighbours.

cdef class Coordination(Colvar):
    """The sum of (s(r) - s(cutoff)) / (1 - s(cutoff)) over the pairs within ``cutoff``, in nm.

    s = 1 / (1 + (r / radius)^6), with r to the nearest image. Only the pairs in a Verlet list are
    visited. A pair past the cutoff adds exactly zero, so the result does not depend on when the
    list was made.
    """

    cdef const int[:, ::1] pairs
    cdef const int[::1] atoms  # that are in any pair
    cdef Real sharpness, cutoff, skin, floor, stretch
    cdef Cell cell
    cdef int* listed
    cdef int count
    cdef Lanes* listed_at
    cdef long listed_in  # the cell's count of changes

    def __init__(self, pairs, double radius, double cutoff, Cell cell):
        self.pairs, self.atoms, self.cell = integers(pairs), integers(np.unique(pairs)), cell
        self.sharpness, self.cutoff, self.skin = 1 / radius**2, cutoff, 0.3
        self.floor = 1 / (1 + (cutoff / radius) ** 6)
        self.stretch = 1 / (1 - self.floor)
        self.listed = <int*>self.allocate(len(pairs) * sizeof(int))
        self.listed_at = self.rows(3 * self.atoms.shape[0])
        self.listed_in = -1

    cdef inline Vector separation(self, const Lanes* x, int pair) noexcept nogil:
        return self.cell.shortest(between(x, self.pairs[pair, 0], self.pairs[pair, 1]))

    cdef void update_neighbours(self, const Lanes* x) noexcept nogil:
        """List the pairs anew in another box, or once an atom has crossed half the skin."""
        cdef int n
        cdef uint64_t stayed = ALL_LANES
        limit = splat(0.25 * self.skin * self.skin)
        for n in range(self.atoms.shape[0]):
            d = minus(atom(x, self.atoms[n]), atom(self.listed_at, n))
            stayed &= lanes_less(dot(d, d), limit)
        if stayed == ALL_LANES and self.listed_in == self.cell.changes:
            return
        for n in range(self.atoms.shape[0]):
            (<Vector*>self.listed_at)[n] = atom(x, self.atoms[n])
        self.count, self.listed_in = 0, self.cell.changes
        reach = splat((self.cutoff + self.skin) * (self.cutoff + self.skin))
        for n in range(self.pairs.shape[0]):
            d = self.separation(x, n)
            self.listed[self.count] = n
            self.count += lanes_less(reach, dot(d, d)) != ALL_LANES

    cdef void evaluate(self, Tile* tile, Lanes* value) noexcept nogil:
        cdef double[LANES] total
        cdef int n
        clear_sum(total)
        self.update_neighbours(tile.x)
        for n in range(self.count):
            d = self.separation(tile.x, self.listed[n])
            u = dot(d, d) * splat(self.sharpness)
            term = rcp(splat(1) + u * u * u) - splat(self.floor)
            accumulate(total, if_less(splat(self.cutoff * self.cutoff), dot(d, d), splat(0), term))
        value[0] = from_doubles(total) * splat(self.stretch)

    cdef void add_forces(self, Tile* tile, const Lanes* colvar_force) noexcept nogil:
        cdef int n
        strength = colvar_force[0] * splat(6 * self.sharpness * self.stretch)
        for n in range(self.count):
            d = self.separation(tile.x, self.listed[n])
            u = dot(d, d) * splat(self.sharpness)
            root = u * rcp(splat(1) + u * u * u)
            root = if_less(splat(self.cutoff * self.cutoff), dot(d, d), splat(0), root)
            force = scaled(strength * root * root, d)
            add(tile.f, self.pairs[self.listed[n], 0], force)
            subtract(tile.f, self.pairs[self.listed[n], 1], force)
