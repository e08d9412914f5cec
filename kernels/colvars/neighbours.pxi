# A Verlet list of the pairs between two groups of atoms, found in a box by a grid of bins.

from cpython.exc cimport PyErr_SetInterrupt
from libc.math cimport floor, isfinite
from libc.stdint cimport int64_t

cdef enum:
    SPAN = 2  # bins on each side of an atom's own that can hold its neighbours


cdef class Neighbours(KernelObject):
    """The pairs of different atoms, one from each group, that may be within ``cutoff`` in any lane.

    Each pair is listed once, and the list is sorted. So a sum over it has the same bits whenever
    the list was made. ``count`` is -1 if it could not be made.

    In a box the larger group is sorted into bins along the edges, and each atom of the smaller
    group searches the bins round its own. In open space there is one bin.
    """

    cdef const int[::1] seekers, binned, atoms
    cdef Real skin, reach
    cdef Cell cell
    cdef int64_t[::1] pairs  # each holds its lower atom in the high half, and the other in the low
    cdef Py_ssize_t count
    cdef Lanes* listed_at
    cdef long listed_in  # the cell's count of changes
    cdef int[3] shape
    cdef int most_bins   # along an edge
    cdef const double[:, ::1] reciprocals  # whose products with a position are shares of the edges
    cdef int* last       # in each bin, as a place in binned, or -1
    cdef int* previous   # in the same bin, likewise

    def __init__(self, first, second, double cutoff, Cell cell):
        self.seekers, self.binned = map(integers, sorted([first, second], key=len))
        self.atoms, self.cell, self.listed_in = integers(np.union1d(first, second)), cell, -1
        self.skin = 0.3
        self.reach = cutoff + self.skin
        self.pairs = np.empty(0, np.int64)
        self.listed_at = self.rows(3 * self.atoms.shape[0])
        self.most_bins = 1 + int(np.cbrt(self.binned.shape[0]))
        self.last = <int*>self.allocate(self.most_bins**3 * sizeof(int))
        self.previous = <int*>self.allocate(self.binned.shape[0] * sizeof(int))

    cdef inline int lower(self, Py_ssize_t n) noexcept nogil:
        return self.pairs[n] >> 32

    cdef inline int upper(self, Py_ssize_t n) noexcept nogil:
        return self.pairs[n] & 0x7FFFFFFF

    cdef void update(self, const Lanes* x) noexcept nogil:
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
        with gil:
            try:
                self.list_pairs(x)
            except (MemoryError, KeyboardInterrupt) as error:
                self.count = self.listed_in = -1
                if isinstance(error, KeyboardInterrupt):  # which cannot be raised from here
                    PyErr_SetInterrupt()

    cdef int list_pairs(self, const Lanes* x) except -1:
        cdef Py_ssize_t n, kept = 0
        cdef int lane
        if self.listed_in != self.cell.changes:
            self.lay_bins()
        self.count = 0
        for lane in range(1 if self.has_one_bin() else LANES):
            if not (lane and self.repeats(x, lane)):
                self.fill_bins(x, lane)
                for n in range(self.seekers.shape[0]):
                    self.search(x, lane, self.seekers[n])
        np.asarray(self.pairs)[:self.count].sort()
        for n in range(self.count):
            if not kept or self.pairs[n] != self.pairs[kept - 1]:
                self.pairs[kept] = self.pairs[n]
                kept += 1
        self.count = kept
        return 0

    cdef int lay_bins(self) except -1:
        reciprocals = np.ascontiguousarray(np.linalg.inv(np.asarray(self.cell.edges, float)).T)
        counts = np.minimum(SPAN / self.reach / np.linalg.norm(reciprocals, axis=1), self.most_bins)
        is_split = (counts >= 2 * SPAN + 2) & bool(self.cell.periodic_axes)
        self.shape = np.where(is_split, counts, 1).astype(int).tolist()
        self.reciprocals, self.listed_in = reciprocals, self.cell.changes
        return 0

    cdef inline bint has_one_bin(self) noexcept nogil:
        return self.shape[0] * self.shape[1] * self.shape[2] == 1

    cdef bint repeats(self, const Lanes* x, int lane) noexcept nogil:
        """Whether the lane is a copy of the one before, as a tile's spare lanes are."""
        cdef const Real* row
        cdef int n, axis
        for n in range(self.atoms.shape[0]):
            for axis in range(3):
                row = <const Real*>(x + 3 * self.atoms[n] + axis)
                if row[lane] != row[lane - 1]:
                    return False
        return True

    cdef bint locate(self, const Lanes* x, int lane, int number, int* place) noexcept nogil:
        """Set an atom's bin along each edge. One that has blown up has none."""
        cdef int edge, axis
        cdef double share
        for edge in range(3):
            share = 0
            for axis in range(3 if self.shape[edge] > 1 else 0):
                share += self.reciprocals[edge, axis] * (<const Real*>(x + 3 * number + axis))[lane]
            if not isfinite(share):
                return False
            place[edge] = <int>((share - floor(share)) * self.shape[edge]) % self.shape[edge]
        return True

    cdef inline int bin_at(self, int a, int b, int c) noexcept nogil:
        """Each may lie up to one box outside."""
        a, b = (a + self.shape[0]) % self.shape[0], (b + self.shape[1]) % self.shape[1]
        return (a * self.shape[1] + b) * self.shape[2] + (c + self.shape[2]) % self.shape[2]

    cdef void fill_bins(self, const Lanes* x, int lane) noexcept nogil:
        cdef int[3] place
        cdef int n, number
        memset(self.last, -1, self.shape[0] * self.shape[1] * self.shape[2] * sizeof(int))
        for n in range(self.binned.shape[0]):
            if self.locate(x, lane, self.binned[n], place):
                number = self.bin_at(place[0], place[1], place[2])
                self.previous[n], self.last[number] = self.last[number], n

    cdef int search(self, const Lanes* x, int lane, int seeker) except -1:
        cdef int[3] place, span
        cdef int edge, a, b, c, n
        if not self.locate(x, lane, seeker, place):
            return 0
        if self.pairs.shape[0] < self.count + self.binned.shape[0]:
            self.pairs = np.resize(self.pairs, 2 * self.count + self.binned.shape[0])
        for edge in range(3):
            span[edge] = SPAN if self.shape[edge] > 1 else 0
        for a in range(place[0] - span[0], place[0] + span[0] + 1):
            for b in range(place[1] - span[1], place[1] + span[1] + 1):
                for c in range(place[2] - span[2], place[2] + span[2] + 1):
                    n = self.last[self.bin_at(a, b, c)]
                    while n >= 0:
                        self.add_if_near(x, seeker, self.binned[n])
                        n = self.previous[n]
        return 0

    cdef inline void add_if_near(self, const Lanes* x, int i, int j) noexcept nogil:
        d = self.cell.shortest(between(x, i, j))
        self.pairs[self.count] = (<int64_t>min(i, j) << 32) | max(i, j)
        self.count += i != j and lanes_less(dot(d, d), splat(self.reach * self.reach)) != 0
