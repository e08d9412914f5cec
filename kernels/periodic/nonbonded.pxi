# Coulomb and Lennard-Jones forces in a periodic box.

cdef double FARTHEST = 1e6  # nm from the origin, past which a trajectory has blown up


cdef class Nonbonded(KernelObject):
    """The sum of the pair lists, the exceptions and the mesh.

    hpcdyn/engines/periodic/ewald.py has the equations. ``charges`` include the root of Coulomb's
    constant. The atoms of each of the ``molecules``, given by its number for each atom, are moved
    into the box together, so that an exception needs no nearest image.

    The lists are made anew when the atoms' mass-weighted rms displacement reaches ``drift``, or
    one atom's reaches ``leap``, in nm. Forces never depend on whether the energy is wanted.
    An exception that is raised on the way is kept as ``error``, and the forces are then NaN.
    """

    cdef Py_ssize_t atoms
    cdef Cells waters, others
    cdef PyObject** lists
    cdef int list_count
    cdef Exceptions exceptions
    cdef Mesh mesh
    cdef PairLaw* law
    cdef Box box
    cdef const Real[::1] charges, shares
    cdef const int[::1] molecules, firsts
    cdef double* shifts  # [molecule][axis]
    cdef Quad* records   # x, y, z and charge
    cdef Quad* listed_at
    cdef Quad* forces
    cdef double drift, leap, constant_energy
    cdef bint is_listed
    cdef public object error
    cdef readonly long builds

    def __init__(
        self, charges, masses, molecules, Cells waters, Cells others, lists, Exceptions exceptions,
        mesh_force, mesh_energy, double coulomb_cutoff, double cutoff, switch,
        double drift, double leap,
    ):
        cdef int n
        self.atoms = len(charges)
        self.charges, self.shares = reals(charges), reals(masses / masses.sum())
        self.molecules = integers(molecules)
        self.firsts = integers(np.unique(molecules, return_index=True)[1])
        self.waters, self.others, self.exceptions = waters, others, exceptions
        self.lists, self.list_count = self.pointers_to(lists), len(lists)
        self.drift, self.leap = drift, leap
        self.shifts = <double*>self.allocate(3 * self.firsts.shape[0] * sizeof(double))
        self.records = <Quad*>self.allocate((self.atoms + 1) * sizeof(Quad))
        self.listed_at = <Quad*>self.allocate(self.atoms * sizeof(Quad))
        self.forces = <Quad*>self.allocate((self.atoms + 1) * sizeof(Quad))
        self.law = <PairLaw*>self.allocate(sizeof(PairLaw))
        for n in range(DEGREE + 1):
            self.law.mesh_force[n] = splat(mesh_force[n])
        for n in range(DEGREE + 2):
            self.law.mesh_energy[n] = splat(mesh_energy[n])
        self.law.coulomb_square = splat(coulomb_cutoff * coulomb_cutoff)
        self.law.cutoff_square = splat(cutoff * cutoff)
        self.law.switched = switch is not None
        if self.law.switched:
            self.law.switch_start = splat(switch)
            self.law.switch_rate = splat(1 / (cutoff - switch))

    def begin(self, edges, Mesh mesh, double constant_energy):
        """Start a trajectory in this box, with no memory of the last one."""
        self.box.edges, self.mesh, self.constant_energy = edges, mesh, constant_energy
        mesh.set_box(edges)
        self.is_listed, self.error = False, None

    @property
    def address(self):
        return <uintptr_t>add_nonbonded

    cdef bint read(self, const Twin* x) noexcept nogil:
        """Fill the records. Returns whether the lists still hold."""
        cdef const double* shift
        cdef Py_ssize_t i
        cdef Real square, mean = 0, largest = 0
        for i in range(self.atoms):
            shift = self.shifts + 3 * self.molecules[i]
            record = quad(
                one_of(x[3 * i]) + shift[0], one_of(x[3 * i + 1]) + shift[1],
                one_of(x[3 * i + 2]) + shift[2], self.charges[i],
            )
            self.records[i] = record
            d = record - self.listed_at[i]
            d *= d
            square = part(d, 0) + part(d, 1) + part(d, 2)
            mean += self.shares[i] * square
            largest = max(largest, square)
        return mean < self.drift * self.drift and largest < self.leap * self.leap

    cdef int list_pairs(self, const Twin* x) except -1 nogil:
        """Nothing is listed if the trajectory has blown up."""
        cdef double[3] place
        cdef int[3] images
        cdef Py_ssize_t n, axis
        self.is_listed = False
        for n in range(3 * self.atoms):
            if not fabs(one_of(x[n])) < FARTHEST:
                return 0
        for n in range(self.firsts.shape[0]):
            for axis in range(3):
                place[axis] = one_of(x[3 * self.firsts[n] + axis])
            wrap_into_brick(&self.box, place, images)
            for axis in range(3):
                self.shifts[3 * n + axis] = place[axis] - one_of(x[3 * self.firsts[n] + axis])
        self.read(x)
        memcpy(self.listed_at, self.records, self.atoms * sizeof(Quad))
        self.waters.sort(&self.box, self.records)
        self.others.sort(&self.box, self.records)
        for n in range(self.list_count):
            (<PairList>self.lists[n]).build()
        self.is_listed = True
        self.builds += 1
        return 0

    cdef int compute(self, const Twin* x, Twin* f, double* energy) except -1 nogil:
        cdef bint wants_energy = energy != NULL
        cdef double total = self.constant_energy
        cdef Py_ssize_t n, axis
        if not (self.is_listed and self.read(x)):
            self.list_pairs(x)
            if not self.is_listed:
                return 0
        memset(self.forces, 0, (self.atoms + 1) * sizeof(Quad))
        self.waters.place(self.records)
        self.others.place(self.records)
        for n in range(self.list_count):
            (<PairList>self.lists[n]).apply(self.law, False)
            if wants_energy:
                total += (<PairList>self.lists[n]).apply(self.law, True)
        self.waters.collect(self.forces)
        self.others.collect(self.forces)
        total += self.exceptions.apply(self.law, self.records, self.forces, wants_energy)
        if self.mesh.count:
            self.mesh.spread(self.records)
            with gil:
                total += self.mesh.solve(wants_energy)
            self.mesh.add_forces(self.records, self.forces)
        for n in range(self.atoms):
            for axis in range(3):
                f[3 * n + axis] += twin(part(self.forces[n], axis))
        if wants_energy:
            energy[0] = total
        return 0


cdef void add_nonbonded(void* owner, const Twin* x, Twin* f, double* energy) noexcept with gil:
    """Add to the forces, and set the energy unless it is NULL."""
    cdef Nonbonded self = <Nonbonded>owner
    cdef Py_ssize_t n
    try:
        if self.error is None:
            with nogil:
                self.compute(x, f, energy)
    except BaseException as error:
        self.error = error
    if self.error is not None or not self.is_listed:
        for n in range(3 * self.atoms):
            f[n] = twin(NAN)
        if energy != NULL:
            energy[0] = NAN
