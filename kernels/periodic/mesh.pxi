# The smooth part of the Coulomb sum, on a mesh.

cdef enum:
    ORDER = 5  # of the B-splines

SPLINE_ORDER = ORDER


cdef struct Stencils:
    # Where LANES atoms lie on the mesh.
    int[3][LANES] corners
    Lanes[2][ORDER] weights, slopes  # along the first two edges
    Lanes fraction                   # along the third
    Lanes charge


cdef class Mesh(KernelObject):
    """Spreads charges with B-splines, and takes forces from the splines' slopes.

    These are the steps of smooth PME. ``convolve`` turns the mesh of charges into one of
    potentials, by ``influence``. ``splines`` is [power][point]: each weight as a polynomial in an
    atom's place within its cell.

    Along the third edge the mesh is held in blocks of eight points that overlap by four. Any five
    points in a row then lie in one aligned vector. That edge has a multiple of four points.
    """

    cdef const int[::1] entries  # of the charged atoms
    cdef int count
    cdef int[3] shape
    cdef Real[3][3] reciprocal   # [edge][axis], in cells per nm
    cdef Real[ORDER][ORDER] splines
    cdef Octet* shifted          # the splines, as [first point in the block][power]
    cdef Octet* blocks
    cdef const int[::1] planes, lines  # the first block of each, carried on past the box
    cdef object charges, convolve
    cdef public object influence

    def __init__(self, atoms, shape, splines, convolve):
        self.count = len(atoms)
        self.entries = integers(4 * np.pad(atoms, (0, spare_lanes(len(atoms)))))
        self.shape, self.splines, self.convolve = shape, splines, convolve
        self.charges = np.zeros(shape, REAL)
        self.blocks = <Octet*>self.allocate(self.charges.size // 4 * sizeof(Octet))
        self.lines = integers(np.arange(shape[1] + ORDER) % shape[1] * (shape[2] // 4))
        self.planes = integers(np.arange(shape[0] + ORDER) % shape[0] * (shape[1] * shape[2] // 4))
        cdef const Real[:, :, ::1] shifted = reals(
            [np.pad(splines, ((0, 0), (first, 3 - first))) for first in range(4)]
        )
        self.shifted = <Octet*>self.allocate(4 * ORDER * sizeof(Octet))
        memcpy(self.shifted, &shifted[0, 0, 0], 4 * ORDER * sizeof(Octet))

    cdef set_box(self, edges):
        self.reciprocal = (np.linalg.inv(edges) * self.charges.shape).T

    cdef inline void locate(
        self, const Quad* records, int first, Stencils* out, bint with_slopes
    ) noexcept nogil:
        cdef Lanes[4] atoms
        cdef Lanes weight, slope
        cdef int edge, point, power
        load_records(records, &self.entries[first], atoms)
        out.charge = atoms[3]
        for edge in range(3):
            place = dot(vector(atoms[0], atoms[1], atoms[2]), constant(self.reciprocal[edge]))
            cell, size = round_down(place), splat(self.shape[edge])
            t = place - cell
            cell -= size * round_down((cell + splat(0.5)) * splat(1.0 / self.shape[edge]))
            store_integers(minimum(maximum(cell, splat(0)), size - splat(1)), out.corners[edge])
            if edge == 2:
                out.fraction = t
                break
            for point in range(ORDER):
                weight, slope = splat(self.splines[ORDER - 1][point]), splat(0)
                for power in range(ORDER - 2, -1, -1):
                    slope = weight if power == ORDER - 2 else slope * t + weight
                    weight = weight * t + splat(self.splines[power][point])
                out.weights[edge][point] = weight
                if with_slopes:
                    out.slopes[edge][point] = slope

    cdef void spread(self, const Quad* records) noexcept nogil:
        cdef Stencils at
        cdef Octet[ORDER] sheet
        cdef Py_ssize_t[ORDER] lines
        cdef Octet weight
        cdef Octet* plane
        cdef const Octet* spline
        cdef int first = 0, lane, i, j, corner
        memset(self.blocks, 0, self.shape[0] * self.shape[1] * self.shape[2] // 4 * sizeof(Octet))
        while first < self.count:
            self.locate(records, first, &at, False)
            for lane in range(min(self.count - first, <int>LANES)):
                corner = at.corners[2][lane]
                spline, t = self.shifted + ORDER * (corner & 3), in_lane(&at.fraction, lane)
                weight = spline[ORDER - 1]
                for i in range(ORDER - 2, -1, -1):
                    weight = weight * t + spline[i]
                weight *= in_lane(&at.charge, lane)
                for j in range(ORDER):
                    sheet[j] = weight * in_lane(&at.weights[1][j], lane)
                    lines[j] = self.lines[at.corners[1][lane] + j] * sizeof(Octet)
                for i in range(ORDER):
                    plane = self.blocks + self.planes[at.corners[0][lane] + i] + (corner >> 2)
                    weight = in_lane(&at.weights[0][i], lane)
                    for j in range(ORDER):
                        (<Octet*>(<char*>plane + lines[j]))[0] += weight * sheet[j]
            first += LANES

    cdef double solve(self, bint wants_energy) except? -1:
        """Replace the blocks' charges by potentials. Returns the energy, if it is wanted."""
        cdef Real[:, :, ::1] dense = self.charges
        cdef Quad* points = <Quad*>&dense[0, 0, 0]
        cdef Quad* halves = <Quad*>self.blocks
        cdef Py_ssize_t line, n, first, last, length = self.shape[2] // 4
        for line in range(self.shape[0] * self.shape[1]):
            first, last = line * length, (line + 1) * length - 1
            points[first] = halves[2 * first] + halves[2 * last + 1]
            for n in range(first + 1, last + 1):
                points[n] = halves[2 * n] + halves[2 * n - 1]
        potentials = self.convolve(self.charges, self.influence)
        dense = potentials
        points = <Quad*>&dense[0, 0, 0]
        for line in range(self.shape[0] * self.shape[1]):
            first, last = line * length, (line + 1) * length - 1
            halves[2 * first] = halves[2 * last + 1] = points[first]
            for n in range(first + 1, last + 1):
                halves[2 * n] = halves[2 * n - 1] = points[n]
        return 0.5 * np.sum(self.charges * potentials, dtype=float) if wants_energy else 0

    cdef void add_forces(self, const Quad* records, Quad* forces) noexcept nogil:
        cdef Stencils at
        cdef Octet[ORDER] weights, slopes
        cdef Py_ssize_t[ORDER] lines
        cdef Octet mean, rise, weight, slope
        cdef Quad[3] edges
        cdef const Octet* plane
        cdef const Octet* spline
        cdef int first = 0, lane, i, j, corner
        for i in range(3):
            edges[i] = quad(self.reciprocal[i][0], self.reciprocal[i][1], self.reciprocal[i][2], 0)
        while first < self.count:
            self.locate(records, first, &at, True)
            for lane in range(min(self.count - first, <int>LANES)):
                corner = at.corners[2][lane]
                for j in range(ORDER):
                    weights[j] = in_lane(&at.weights[1][j], lane)
                    slopes[j] = in_lane(&at.slopes[1][j], lane)
                    lines[j] = self.lines[at.corners[1][lane] + j] * sizeof(Octet)
                level = along_first = along_second = octet_of(0)
                for i in range(ORDER):
                    plane = self.blocks + self.planes[at.corners[0][lane] + i] + (corner >> 2)
                    for j in range(ORDER):
                        potential = (<const Octet*>(<const char*>plane + lines[j]))[0]
                        mean = mean + weights[j] * potential if j else weights[j] * potential
                        rise = rise + slopes[j] * potential if j else slopes[j] * potential
                    level += in_lane(&at.weights[0][i], lane) * mean
                    along_first += in_lane(&at.slopes[0][i], lane) * mean
                    along_second += in_lane(&at.weights[0][i], lane) * rise
                spline, t = self.shifted + ORDER * (corner & 3), in_lane(&at.fraction, lane)
                weight = slope = spline[ORDER - 1]
                for i in range(ORDER - 2, -1, -1):
                    slope = slope if i == ORDER - 2 else slope * t + weight
                    weight = weight * t + spline[i]
                gradient = octet_sums(along_first * weight, along_second * weight, level * slope)
                forces[self.entries[first + lane] >> 2] -= (
                    lower_half(in_lane(&at.charge, lane)) * (
                        quad_of(part(gradient, 0)) * edges[0]
                        + quad_of(part(gradient, 1)) * edges[1]
                        + quad_of(part(gradient, 2)) * edges[2]
                    )
                )
            first += LANES


cdef inline Octet in_lane(const Lanes* values, int lane) noexcept nogil:
    return octet_of((<const Real*>values)[lane])
