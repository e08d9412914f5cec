# How the kernels for molecules call those of periodic.pyx, which is another module.
#
# The baseline module in float64 runs a periodic trajectory in both of its two lanes. So bonded
# terms, colvars, biases and integrators are the same code with and without a box.

ctypedef void (*AddForces)(void*, const Lanes*, Lanes*, double*) noexcept nogil
ctypedef void (*Project)(void*, const Lanes*, Lanes*) noexcept nogil
ctypedef void (*Restore)(void*, const Lanes*, Lanes*, Lanes*, double) noexcept nogil
ctypedef void (*DrawNormals)(uint64_t, uint64_t, uint64_t, Py_ssize_t, Lanes*) noexcept nogil


cdef require_two_doubles():
    if LANES != 2 or REAL_BITS != 64:
        raise TypeError("Only the baseline kernels in float64 can call the periodic ones.")


cdef class ExternalTerm(Term):
    cdef object owner
    cdef AddForces add_forces

    def __init__(self, owner):
        require_two_doubles()
        self.owner, self.add_forces = owner, <AddForces><uintptr_t>owner.address

    cdef void apply(self, Tile* tile) noexcept nogil:
        cdef double energy = 0
        self.add_forces(<void*>self.owner, tile.x, tile.f, &energy if tile.wants_energy else NULL)
        if tile.wants_energy:
            accumulate(tile.energy, splat(energy))


cdef class ExternalConstraints(Constraints):
    """Those of ``owner``, and ``others`` that share no atom with them."""

    cdef object owner
    cdef Project projects
    cdef Restore restores
    cdef Constraints others

    def __init__(self, owner, Constraints others):
        require_two_doubles()
        self.owner, self.others = owner, others
        self.projects = <Project><uintptr_t>owner.addresses[0]
        self.restores = <Restore><uintptr_t>owner.addresses[1]

    cdef void project(self, const Lanes* x, Lanes* v) noexcept nogil:
        self.projects(<void*>self.owner, x, v)
        self.others.project(x, v)

    cdef void restore(self, const Lanes* before, Lanes* x, Lanes* v, Real rate) noexcept nogil:
        self.restores(<void*>self.owner, before, x, v, rate)
        self.others.restore(before, x, v, rate)


cdef class ExternalNoise(Noise):
    cdef DrawNormals draw

    def __init__(self, int size, uintptr_t address):
        require_two_doubles()
        Noise.__init__(self, size)
        self.draw = <DrawNormals>address

    def serve(self, Stochastic integrator):
        integrator.noise = self

    cdef const Lanes* at(self, uint64_t step) noexcept nogil:
        self.draw(self.key, self.trajectory, step, self.size, self.normals)
        return self.normals
