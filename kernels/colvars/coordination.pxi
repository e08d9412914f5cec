# A count of neighbours, whose cost follows the neighbours.

from libc.math cimport NAN


cdef class Coordination(Colvar):
    """The sum of (s(r) - s(cutoff)) / (1 - s(cutoff)) over the pairs within ``cutoff``, in nm.

    s = 1 / (1 + (r / radius)^6), with r to the nearest image. Only the pairs in a Verlet list are
    visited. A pair past the cutoff adds exactly zero, so the result does not depend on when the
    list was made.
    """

    cdef Real sharpness, cutoff, floor, stretch
    cdef Cell cell
    cdef Neighbours listed

    def __init__(self, first, second, double radius, double cutoff, Cell cell):
        self.cell, self.listed = cell, Neighbours(first, second, cutoff, cell)
        self.sharpness, self.cutoff = 1 / radius**2, cutoff
        self.floor = 1 / (1 + (cutoff / radius) ** 6)
        self.stretch = 1 / (1 - self.floor)

    cdef inline Vector separation(self, const Lanes* x, Py_ssize_t n) noexcept nogil:
        return self.cell.shortest(between(x, self.listed.lower(n), self.listed.upper(n)))

    cdef void evaluate(self, Tile* tile, Lanes* value) noexcept nogil:
        cdef double[LANES] total
        cdef Py_ssize_t n
        limit = splat(self.cutoff * self.cutoff)
        clear_sum(total)
        self.listed.update(tile.x)
        for n in range(self.listed.count):
            d = self.separation(tile.x, n)
            if lanes_less(limit, dot(d, d)) == ALL_LANES:
                continue
            u = dot(d, d) * splat(self.sharpness)
            term = rcp(splat(1) + u * u * u) - splat(self.floor)
            accumulate(total, if_less(limit, dot(d, d), splat(0), term))
        value[0] = from_doubles(total) * splat(self.stretch if self.listed.count >= 0 else NAN)

    cdef void add_forces(self, Tile* tile, const Lanes* colvar_force) noexcept nogil:
        cdef Py_ssize_t n
        limit = splat(self.cutoff * self.cutoff)
        strength = colvar_force[0] * splat(6 * self.sharpness * self.stretch)
        for n in range(self.listed.count):
            d = self.separation(tile.x, n)
            if lanes_less(limit, dot(d, d)) == ALL_LANES:
                continue
            u = dot(d, d) * splat(self.sharpness)
            root = u * rcp(splat(1) + u * u * u)
            root = if_less(limit, dot(d, d), splat(0), root)
            force = scaled(strength * root * root, d)
            add(tile.f, self.listed.lower(n), force)
            subtract(tile.f, self.listed.upper(n), force)
