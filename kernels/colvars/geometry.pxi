# Colvars of atoms and of groups' centres.

cdef enum:
    FACES = 7  # the most pairs of faces that a lattice's Voronoi cell has
    MAX_FACE_SWEEPS = 32  # a few suffice, but rounding can pass a point on a face to and fro


def voronoi_vectors(edges):
    """Seven lattice vectors that include one across each pair of the Voronoi cell's faces.

    Selling's reduction finds four that sum to zero and make no acute angle. The seven are those
    four, and the sums of the first with each other one.
    """
    base = np.vstack([edges, -np.sum(edges, axis=0)]).astype(float)
    while True:
        products = np.triu(base @ base.T, 1)
        first, second = divmod(products.argmax(), 4)
        if not products[first, second] > 1e-14 * np.sum(base**2):
            return np.vstack([base, base[0] + base[1:]])
        flipped = base[first].copy()
        base += flipped
        base[second] -= flipped
        base[first] = -flipped


cdef class Cell(KernelObject):
    """A periodic box whose rows are lower triangular, as OpenMM's are, or None for open space.

    Whole edges are taken off a vector along z, y and x, which gives the nearest image in a
    rectangular box. In any other, the vector is then brought inside each pair of faces of the
    Voronoi cell in turn, until none moves it.
    """

    cdef const Real[:, ::1] edges
    cdef const Real[:, ::1] across  # the vectors across the faces
    cdef const Real[:, ::1] duals  # each over its square
    cdef Real inscribed  # the squared radius of a sphere well inside the Voronoi cell
    cdef int periodic_axes
    cdef bint triclinic
    cdef long changes

    def __init__(self, edges):
        self.set_edges(edges)

    def set_edges(self, edges):
        self.changes += 1
        self.periodic_axes = 0 if edges is None else 3
        self.edges = reals(np.eye(3) if edges is None else edges)
        self.triclinic = edges is not None and np.tril(edges, -1).any()
        if self.triclinic:
            across = voronoi_vectors(edges)
            self.across, self.inscribed = reals(across), 0.24 * np.sum(across**2, axis=1).min()
            self.duals = reals(across / np.sum(across**2, axis=1, keepdims=True))

    cdef inline Vector shortest(self, Vector d) noexcept nogil:
        cdef int axis
        for axis in range(self.periodic_axes - 1, -1, -1):
            along = d.z if axis == 2 else d.y if axis == 1 else d.x
            images = nearest(along * splat(1 / self.edges[axis, axis]))
            d = minus(d, scaled(images, constant(&self.edges[axis, 0])))
        if self.triclinic and lanes_less(dot(d, d), splat(self.inscribed)) != ALL_LANES:
            return self.within_faces(d)
        return d

    cdef Vector within_faces(self, Vector d) noexcept nogil:
        cdef int _sweep, face
        for _sweep in range(MAX_FACE_SWEEPS):
            moves = splat(0)
            for face in range(FACES):
                images = nearest(dot(d, constant(&self.duals[face, 0])))
                d = minus(d, scaled(images, constant(&self.across[face, 0])))
                moves += absolute(images)
            if not lanes_less(splat(0), moves):
                break
        return d


cdef class Group(KernelObject):
    """Atoms with weights that sum to one."""

    cdef const int[::1] atoms
    cdef const Real[::1] weights

    def __init__(self, atoms, weights):
        self.atoms = integers(atoms)
        self.weights = reals(weights)

    cdef Vector centre(self, const Lanes* x) noexcept nogil:
        cdef int n
        total = zero_vector()
        for n in range(self.atoms.shape[0]):
            total = plus(total, scaled(splat(self.weights[n]), atom(x, self.atoms[n])))
        return total

    cdef void add_forces(self, Lanes* f, Vector force) noexcept nogil:
        cdef int n
        for n in range(self.atoms.shape[0]):
            add(f, self.atoms[n], scaled(splat(self.weights[n]), force))


cdef class Internal(Colvar):
    """The distance of two groups' centres, the angle of three, or the dihedral of four.

    A distance is in nm, an angle in radians from 0 to pi, and a dihedral in radians from -pi to
    pi, with IUPAC's sign. Each centre is taken at its image nearest the one before.
    """

    cdef PyObject** groups
    cdef int count
    cdef Cell cell
    cdef Vector[4] gradient

    def __init__(self, groups, Cell cell):
        self.groups = self.pointers_to(groups)
        self.count = len(groups)
        self.cell = cell

    cdef void evaluate(self, Tile* tile, Lanes* value) noexcept nogil:
        cdef Vector[3] bonds
        cdef int n
        back = splat(-1)
        previous = (<Group>self.groups[0]).centre(tile.x)
        for n in range(1, self.count):
            centre = (<Group>self.groups[n]).centre(tile.x)
            bonds[n - 1] = self.cell.shortest(minus(centre, previous))
            previous = centre
        if self.count == 2:
            square = dot(bonds[0], bonds[0])
            inverse = safe_rsqrt(square)
            value[0] = square * inverse
            self.gradient[0] = scaled(-inverse, bonds[0])
            self.gradient[1] = scaled(inverse, bonds[0])
        elif self.count == 3:
            angle = angle_geometry(scaled(back, bonds[0]), bonds[1])
            value[0] = arctangent2(angle.sine, angle.cosine)
            self.gradient[0] = angle.first
            self.gradient[1] = scaled(back, plus(angle.first, angle.last))
            self.gradient[2] = angle.last
        else:
            torsion = dihedral_geometry(bonds[0], bonds[1], bonds[2])
            value[0] = arctangent2(torsion.sine, torsion.cosine)
            self.gradient[0] = torsion.first
            self.gradient[1] = minus(torsion.shift, torsion.first)
            self.gradient[2] = scaled(back, plus(torsion.shift, torsion.last))
            self.gradient[3] = torsion.last

    cdef void add_forces(self, Tile* tile, const Lanes* colvar_force) noexcept nogil:
        cdef int n
        for n in range(self.count):
            (<Group>self.groups[n]).add_forces(tile.f, scaled(colvar_force[0], self.gradient[n]))


cdef class Gyration(Colvar):
    """The radius of gyration in nm: sqrt(sum_i w_i |x_i - c|^2), with c = sum_i w_i x_i."""

    cdef Group group
    cdef Vector centre
    cdef Lanes inverse

    def __init__(self, Group group):
        self.group = group

    cdef void evaluate(self, Tile* tile, Lanes* value) noexcept nogil:
        cdef int n
        self.centre = self.group.centre(tile.x)
        square = splat(0)
        for n in range(self.group.atoms.shape[0]):
            d = minus(atom(tile.x, self.group.atoms[n]), self.centre)
            square += splat(self.group.weights[n]) * dot(d, d)
        self.inverse = safe_rsqrt(square)
        value[0] = square * self.inverse

    cdef void add_forces(self, Tile* tile, const Lanes* colvar_force) noexcept nogil:
        cdef int n
        for n in range(self.group.atoms.shape[0]):
            d = minus(atom(tile.x, self.group.atoms[n]), self.centre)
            strength = colvar_force[0] * self.inverse * splat(self.group.weights[n])
            add(tile.f, self.group.atoms[n], scaled(strength, d))


cdef class Contacts(Colvar):
    """The sum over pairs of 1 / (1 + (r / radius)^6), with r to the nearest image, in nm."""

    cdef const int[:, ::1] pairs
    cdef Real sharpness  # 1 / radius^2
    cdef Cell cell

    def __init__(self, pairs, double radius, Cell cell):
        self.pairs = integers(pairs)
        self.sharpness = 1 / radius**2
        self.cell = cell

    cdef void evaluate(self, Tile* tile, Lanes* value) noexcept nogil:
        cdef double[LANES] total
        cdef int n
        clear_sum(total)
        for n in range(self.pairs.shape[0]):
            d = self.cell.shortest(between(tile.x, self.pairs[n, 0], self.pairs[n, 1]))
            u = dot(d, d) * splat(self.sharpness)
            accumulate(total, rcp(splat(1) + u * u * u))
        value[0] = from_doubles(total)

    cdef void add_forces(self, Tile* tile, const Lanes* colvar_force) noexcept nogil:
        cdef int n
        for n in range(self.pairs.shape[0]):
            d = self.cell.shortest(between(tile.x, self.pairs[n, 0], self.pairs[n, 1]))
            u = dot(d, d) * splat(self.sharpness)
            root = u * rcp(splat(1) + u * u * u)
            force = scaled(colvar_force[0] * splat(6 * self.sharpness) * root * root, d)
            add(tile.f, self.pairs[n, 0], force)
            subtract(tile.f, self.pairs[n, 1], force)


cdef class NativeContacts(Colvar):
    """The mean over pairs of 1 / (1 + exp(steepness (r - reach))), with r to the nearest image.

    Each pair has its own reach in nm, and the steepness is in 1/nm. This is the Q of Best, Hummer
    and Eaton (2013), whose reach is a multiple of the native distance.
    """

    cdef const int[:, ::1] pairs
    cdef const Real[::1] reaches
    cdef Real steepness, share
    cdef Cell cell

    def __init__(self, pairs, reaches, double steepness, Cell cell):
        self.pairs = integers(pairs)
        self.reaches = reals(reaches)
        self.steepness = steepness
        self.share = 1.0 / len(reaches)
        self.cell = cell

    cdef inline Lanes odds(self, int n, Lanes length) noexcept nogil:
        """Of being broken. They are capped, so that their inverse is never a slow subnormal."""
        excess = splat(self.steepness) * (length - splat(self.reaches[n]))
        return exponential(minimum(excess, splat(36)))

    cdef void evaluate(self, Tile* tile, Lanes* value) noexcept nogil:
        cdef double[LANES] total
        cdef int n
        clear_sum(total)
        for n in range(self.pairs.shape[0]):
            d = self.cell.shortest(between(tile.x, self.pairs[n, 0], self.pairs[n, 1]))
            square = dot(d, d)
            accumulate(total, rcp(splat(1) + self.odds(n, square * safe_rsqrt(square))))
        value[0] = from_doubles(total) * splat(self.share)

    cdef void add_forces(self, Tile* tile, const Lanes* colvar_force) noexcept nogil:
        cdef int n
        strength = colvar_force[0] * splat(self.steepness * self.share)
        for n in range(self.pairs.shape[0]):
            d = self.cell.shortest(between(tile.x, self.pairs[n, 0], self.pairs[n, 1]))
            square = dot(d, d)
            inverse = safe_rsqrt(square)
            broken = self.odds(n, square * inverse)
            formed = rcp(splat(1) + broken)
            force = scaled(strength * inverse * ((broken * formed) * formed), d)
            add(tile.f, self.pairs[n, 0], force)
            subtract(tile.f, self.pairs[n, 1], force)
