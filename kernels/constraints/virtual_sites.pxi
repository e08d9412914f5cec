# Massless sites, whose positions follow from three atoms'.

cdef class VirtualSites(KernelObject):
    """x = x0 + u a + v b + w a x b, where a and b lead from atom 0 to atoms 1 and 2.

    A row of ``atoms`` is the site and the three, and a row of ``weights`` is u, v and w in 1/nm.
    """

    cdef const int[:, ::1] atoms
    cdef const Real[:, ::1] weights

    def __init__(self, atoms, weights):
        self.atoms, self.weights = integers(atoms), reals(weights)

    cdef void place(self, Lanes* x) noexcept nogil:
        cdef const int* atoms
        cdef Py_ssize_t n
        for n in range(self.atoms.shape[0]):
            atoms, weights = &self.atoms[n, 0], constant(&self.weights[n, 0])
            a, b = between(x, atoms[1], atoms[2]), between(x, atoms[1], atoms[3])
            arm = plus(scaled(weights.x, a), scaled(weights.y, b))
            arm = plus(arm, scaled(weights.z, cross(a, b)))
            (<Vector*>x)[atoms[0]] = plus(atom(x, atoms[1]), arm)

    cdef void spread(self, const Lanes* x, Lanes* f) noexcept nogil:
        """Pass each site's force to its atoms, by the chain rule."""
        cdef const int* atoms
        cdef Py_ssize_t n
        for n in range(self.atoms.shape[0]):
            atoms, weights = &self.atoms[n, 0], constant(&self.weights[n, 0])
            a, b = between(x, atoms[1], atoms[2]), between(x, atoms[1], atoms[3])
            force = atom(f, atoms[0])
            on_a = plus(scaled(weights.x, force), scaled(weights.z, cross(b, force)))
            on_b = plus(scaled(weights.y, force), scaled(weights.z, cross(force, a)))
            add(f, atoms[1], minus(force, plus(on_a, on_b)))
            add(f, atoms[2], on_a)
            add(f, atoms[3], on_b)
            clear(f + 3 * atoms[0], 3)


cdef class PotentialWithSites(BiasedPotential):
    """Places the sites before the forces and the biases, and spreads their forces after."""

    cdef VirtualSites sites

    def __init__(self, BiasedPotential plain, VirtualSites sites):
        biases = [<Bias>plain.biases[n] for n in range(plain.count)]
        floor = plain.floor if plain.has_floor else None
        BiasedPotential.__init__(self, plain.potential, plain.colvars, biases, floor)
        self.sites = sites

    cdef void compute(self, Tile* tile, double elapsed, bint wants_energy) noexcept nogil:
        self.sites.place(tile.x)
        BiasedPotential.compute(self, tile, elapsed, wants_energy)
        self.sites.spread(tile.x, tile.f)
