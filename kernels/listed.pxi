# Terms that are listed one by one: a row of atoms, and a row of parameters.

cdef enum:
    BATCH = 32


cdef class Listed(Term):
    cdef const int[:, ::1] atoms
    cdef const Real[:, ::1] parameters

    def __init__(self, atoms, parameters):
        self.atoms = integers(atoms)
        self.parameters = reals(parameters)


cdef class Wells(Listed):
    """-depth exp(-(r - r0)^2 / (2 width^2)), from (r0, depth, 1/width^2)."""

    cdef void apply(self, Tile* tile) noexcept nogil:
        """One well is a long chain of dependent steps. Short loops over a batch overlap."""
        cdef Vector[BATCH] arms
        cdef Lanes[BATCH] inverses, stretches, strengths
        cdef const Real* row
        cdef int batch, start, n, count
        for batch in range((self.atoms.shape[0] + BATCH - 1) // BATCH):
            start = batch * BATCH
            count = min(BATCH, self.atoms.shape[0] - start)
            energy = splat(0)
            for n in range(count):
                arms[n] = between(tile.x, self.atoms[start + n, 0], self.atoms[start + n, 1])
                length = square_root(dot(arms[n], arms[n]))
                inverses[n] = rcp(length)
                stretches[n] = length - splat(self.parameters[start + n, 0])
            for n in range(count):
                row = &self.parameters[start + n, 0]
                slope = splat(row[2]) * stretches[n]
                depth = splat(row[1]) * power_of_two(splat(-0.5 / LN2) * stretches[n] * slope)
                strengths[n] = depth * (slope * inverses[n])
                energy -= depth
            for n in range(count if tile.wants_forces else 0):
                force = scaled(strengths[n], arms[n])
                add(tile.f, self.atoms[start + n, 0], force)
                subtract(tile.f, self.atoms[start + n, 1], force)
            if tile.wants_energy:
                accumulate(tile.energy, energy)


cdef class Impropers(Listed):
    """k/2 (phi - phi0)^2, from (phi0, k, the period that wraps the difference or 0)."""

    cdef void apply(self, Tile* tile) noexcept nogil:
        cdef int n
        energy = splat(0)
        for n in range(self.atoms.shape[0]):
            shape = twist_of(tile.x, &self.atoms[n, 0])
            angle = arctangent2(shape.sine, shape.cosine)
            excess = wrapped(angle - splat(self.parameters[n, 0]), self.parameters[n, 2])
            slope = splat(self.parameters[n, 1]) * excess
            energy += slope * excess
            turn(tile.f, &self.atoms[n, 0], &shape, -slope)
        if tile.wants_energy:
            accumulate(tile.energy, splat(0.5) * energy)


cdef class TorsionMap(Term):
    """CMAP: one table over pairs of torsions, each pair a row of eight atoms."""

    cdef const int[:, ::1] atoms
    cdef Spline table

    def __init__(self, atoms, Spline table):
        self.atoms = integers(atoms)
        self.table = table

    cdef void apply(self, Tile* tile) noexcept nogil:
        cdef Lanes[2] slopes
        cdef int n
        for n in range(self.atoms.shape[0]):
            phi, psi = twist_of(tile.x, &self.atoms[n, 0]), twist_of(tile.x, &self.atoms[n, 4])
            energy = self.table.evaluate(
                arctangent2(phi.sine, phi.cosine), arctangent2(psi.sine, psi.cosine), slopes
            )
            turn(tile.f, &self.atoms[n, 0], &phi, -slopes[0])
            turn(tile.f, &self.atoms[n, 4], &psi, -slopes[1])
            if tile.wants_energy:
                accumulate(tile.energy, energy)
