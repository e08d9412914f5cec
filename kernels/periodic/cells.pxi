# Atoms or waters with their periodic images, sorted into cells for the search of neighbours.

cdef enum:
    SLICES = 4  # cells along z, in the width of a column


cdef struct Box:
    double[3][3] edges  # rows, lower triangular


cdef struct Image:
    Quad shift
    int member, cell
    int side  # 0 in the brick; else 1 or -1, which are opposite for opposite lattice vectors


cdef class Buffer:
    """Memory that grows, and keeps its contents."""

    cdef uint8_t[::1] memory
    cdef Py_ssize_t size

    cdef void* reserve(self, Py_ssize_t size) except NULL nogil:
        if size >= self.size:
            with gil:
                larger = np.zeros(size + size // 2 + 64, np.uint8)
                if self.size:
                    larger[:self.size] = self.memory
                self.memory, self.size = larger, len(larger)
        return &self.memory[0]


cdef inline int spare_lanes(int count) noexcept nogil:
    return (LANES - count % LANES) % LANES


cdef inline void wrap_into_brick(const Box* box, double* x, int* images) noexcept nogil:
    """Add ``images`` of the edges to x, so that it lies between 0 and the box's diagonal."""
    cdef int edge, axis
    for edge in range(2, -1, -1):
        images[edge] = -<int>floor(x[edge] / box.edges[edge][edge])
        for axis in range(edge + 1):
            x[axis] += images[edge] * box.edges[edge][axis]


cdef class Cells(KernelObject):
    """Members of one kind, each a row of ``atoms`` whose first stands for it in a search.

    The brick that the box's diagonal spans holds one image of each member. It is surrounded by
    all other images within ``radius``, so that no pair loop needs to know the box. If ``halved``,
    only one of each two opposite sides is kept, which still holds every pair of members once.

    An image has a slot. ``positions`` and ``forces`` are [site][slot], and the last LANES slots
    are empty and far away, to pad lists with.
    """

    cdef const int[:, ::1] atoms
    cdef int members, sites, count, slots
    cdef bint halved
    cdef double radius, width
    cdef int[3] shape
    cdef Buffer unsorted, storage, cell_storage
    cdef Image* images  # by slot
    cdef int* starts    # the first slot of each cell
    cdef int* central   # the slots in the brick
    cdef Real* searched  # [x, y, z, rank][slot]; i finds j only if j has the higher rank
    cdef Quad* positions
    cdef Quad* forces

    def __init__(self, atoms, double radius, bint halved):
        self.atoms = integers(atoms)
        self.members, self.sites = atoms.shape
        self.radius, self.halved = radius, halved
        self.unsorted, self.storage, self.cell_storage = Buffer(), Buffer(), Buffer()
        self.central = <int*>self.allocate(self.members * sizeof(int))

    cdef inline int cell_along(self, int axis, Real x) noexcept nogil:
        cdef Real scale = (SLICES if axis == 2 else 1) / self.width
        return min(max(<int>((x + <Real>self.radius) * scale), 0), self.shape[axis] - 1)

    cdef int sort(self, const Box* box, const Quad* records) except -1 nogil:
        cdef int axis, member, cells = 1
        cdef double volume = box.edges[0][0] * box.edges[1][1] * box.edges[2][2]
        self.width = max(0.5 * self.radius, 1.2 * cbrt(volume / max(self.members, 1)))
        for axis in range(3):
            self.shape[axis] = <int>ceil((box.edges[axis][axis] + 2 * self.radius) / self.width)
            self.shape[axis] *= SLICES if axis == 2 else 1
            cells *= self.shape[axis]
        self.count = 0
        for member in range(self.members):
            self.add_images(box, member, records[self.atoms[member, 0]])
        self.fill_slots(cells, records)
        return 0

    cdef int add_images(self, const Box* box, int member, Quad record) except -1 nogil:
        cdef double[3] x, shift
        cdef int[3] central
        cdef int axis, a, b, c, side
        cdef Image* image
        for axis in range(3):
            x[axis] = part(record, axis)
        wrap_into_brick(box, x, central)
        for c in range(self.lowest(box, 2, x[2]), self.highest(box, 2, x[2]) + 1):
            y = x[1] + c * box.edges[2][1]
            for b in range(self.lowest(box, 1, y), self.highest(box, 1, y) + 1):
                along = x[0] + c * box.edges[2][0] + b * box.edges[1][0]
                for a in range(self.lowest(box, 0, along), self.highest(box, 0, along) + 1):
                    side = c if c else b if b else a
                    if side < 0 and self.halved:
                        continue
                    for axis in range(3):
                        shift[axis] = (
                            (central[0] + a) * box.edges[0][axis]
                            + (central[1] + b) * box.edges[1][axis]
                            + (central[2] + c) * box.edges[2][axis]
                        )
                    image = <Image*>self.unsorted.reserve((self.count + 1) * sizeof(Image))
                    image += self.count
                    image.shift = quad(shift[0], shift[1], shift[2], 0)
                    image.member, image.side, image.cell = member, (side > 0) - (side < 0), 0
                    for axis in range(3):
                        image.cell *= self.shape[axis]
                        image.cell += self.cell_along(axis, part(record + image.shift, axis))
                    self.count += 1
        return 0

    cdef inline int lowest(self, const Box* box, int axis, double x) noexcept nogil:
        return <int>ceil((-self.radius - x) / box.edges[axis][axis])

    cdef inline int highest(self, const Box* box, int axis, double x) noexcept nogil:
        return 1 + <int>floor((self.radius - x) / box.edges[axis][axis])

    cdef int fill_slots(self, int cells, const Quad* records) except -1 nogil:
        cdef const Image* unsorted = <Image*>self.unsorted.reserve(0)
        cdef const Image* image
        cdef int n, axis, slot, site, found = 0
        self.slots = self.count + LANES
        self.positions = <Quad*>self.storage.reserve(
            self.slots * ((2 * self.sites + 1) * sizeof(Quad) + sizeof(Image))
        )
        self.forces = self.positions + self.sites * self.slots
        self.searched = <Real*>(self.forces + self.sites * self.slots)
        self.images = <Image*>(self.searched + 4 * self.slots)
        self.starts = <int*>self.cell_storage.reserve((cells + 2) * sizeof(int))
        memset(self.starts, 0, (cells + 2) * sizeof(int))
        for n in range(self.count):
            self.starts[unsorted[n].cell + 2] += 1
        for n in range(cells):
            self.starts[n + 2] += self.starts[n + 1]
        for n in range(self.count):
            self.images[self.starts[unsorted[n].cell + 1]] = unsorted[n]
            self.starts[unsorted[n].cell + 1] += 1
        memset(self.searched, 0, 4 * self.slots * sizeof(Real))
        for slot in range(self.count):
            image = self.images + slot
            record = records[self.atoms[image.member, 0]] + image.shift
            for axis in range(3):
                self.searched[axis * self.slots + slot] = part(record, axis)
            self.searched[3 * self.slots + slot] = image.side * self.slots if image.side else found
            if not image.side:
                self.central[found] = slot
                found += 1
        for site in range(self.sites):
            for slot in range(self.count, self.slots):
                self.positions[site * self.slots + slot] = quad(-10 * self.radius, 0, 0, 0)
        return 0

    cdef int* search(self, Cells other, int slot, Real rank, int* end) noexcept nogil:
        """Append the entries of our images that are within the radius of another's slot."""
        cdef Real[3] centre
        cdef Real width = self.width, radius = self.radius, gap, left, height
        cdef const Real* x = self.searched
        cdef const int* column
        cdef int axis, i, j, first, stop, slots = self.slots
        cdef uint64_t near
        for axis in range(3):
            centre[axis] = other.searched[axis * other.slots + slot]
        origin, reach, ranked = constant(centre), splat(radius * radius), splat(rank)
        for i in range(
            self.cell_along(0, centre[0] - radius), self.cell_along(0, centre[0] + radius) + 1
        ):
            gap = max(fabs((i + 0.5) * width - radius - centre[0]) - 0.5 * width, 0)
            left = radius * radius - gap * gap
            for j in range(
                self.cell_along(1, centre[1] - radius), self.cell_along(1, centre[1] + radius) + 1
            ):
                gap = max(fabs((j + 0.5) * width - radius - centre[1]) - 0.5 * width, 0)
                height = sqrt(max(left - gap * gap, 0))
                column = self.starts + (i * self.shape[1] + j) * self.shape[2]
                first = column[self.cell_along(2, centre[2] - height)]
                stop = column[self.cell_along(2, centre[2] + height) + 1]
                while first < stop:
                    d = minus(
                        vector(
                            (<const Lanes*>(x + first))[0],
                            (<const Lanes*>(x + slots + first))[0],
                            (<const Lanes*>(x + 2 * slots + first))[0],
                        ),
                        origin,
                    )
                    near = lanes_less(dot(d, d), reach)
                    near &= lanes_less(ranked, (<const Lanes*>(x + 3 * slots + first))[0])
                    near &= ALL_LANES >> max(first + <int>LANES - stop, 0)
                    end = append_entries(end, first, near)
                    first += LANES
        return end

    cdef void place(self, const Quad* records) noexcept nogil:
        """Move the images with their atoms, and clear their forces."""
        cdef const int* atoms
        cdef const Image* images = self.images
        cdef Quad* positions
        cdef Py_ssize_t site, slot, sites = self.sites
        for site in range(sites if self.members else 0):
            atoms, positions = &self.atoms[0, site], self.positions + site * self.slots
            for slot in range(self.count):
                positions[slot] = records[atoms[sites * images[slot].member]] + images[slot].shift
        memset(self.forces, 0, sites * self.slots * sizeof(Quad))

    cdef void collect(self, Quad* totals) noexcept nogil:
        """Add the images' forces to their atoms'."""
        cdef const int* atoms
        cdef const Image* images = self.images
        cdef const Quad* forces
        cdef Py_ssize_t site, slot, sites = self.sites
        for site in range(sites if self.members else 0):
            atoms, forces = &self.atoms[0, site], self.forces + site * self.slots
            for slot in range(self.count):
                totals[atoms[sites * images[slot].member]] += forces[slot]
