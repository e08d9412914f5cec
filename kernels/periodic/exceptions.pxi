# The pairs that the lists leave out.

cdef class Exceptions(KernelObject):
    """E = q/r + c12/r^12 - c6/r^6 with no cutoff, less what the mesh gives the two atoms' charges.

    Each pair of ``atoms`` has a row (q, c12, c6) of ``parameters``, which is zero for an exclusion.
    """

    cdef const int[:, ::1] entries
    cdef const Real[:, ::1] parameters

    def __init__(self, atoms, parameters, int spare):
        """``spare`` is a record with no charge."""
        padding = (0, 0), (0, spare_lanes(len(atoms)))
        self.entries = integers(4 * np.pad(atoms.T, padding, constant_values=spare))
        self.parameters = reals(np.pad((parameters * [1, 12, 6]).T, padding))

    cdef double apply(
        self, const PairLaw* law, const Quad* records, Quad* forces, bint wants_energy
    ) noexcept nogil:
        """Add to the forces, and return the energy if it is wanted."""
        cdef Lanes[4] first, last
        cdef Py_ssize_t n = 0
        cdef double total = 0
        while n < self.entries.shape[1]:
            load_records(records, &self.entries[0, n], first)
            load_records(records, &self.entries[1, n], last)
            d = vector(last[0] - first[0], last[1] - first[1], last[2] - first[2])
            square = maximum(dot(d, d), splat(1e-8))  # an excluded site may lie on its atom
            inverse = rsqrt(square)
            second = inverse * inverse
            sixth = second * second * second
            product = first[3] * last[3]
            coulomb = (<const Lanes*>&self.parameters[0, n])[0] * inverse
            repulsion = (<const Lanes*>&self.parameters[1, n])[0] * sixth
            attraction = (<const Lanes*>&self.parameters[2, n])[0]
            mesh = polynomial(law.mesh_force, DEGREE, square)
            mesh = if_less(square, law.coulomb_square, mesh, inverse * second)
            d = scaled((coulomb + (repulsion - attraction) * sixth) * second - product * mesh, d)
            add_to_records(forces, &self.entries[1, n], d.x, d.y, d.z)
            add_to_records(forces, &self.entries[0, n], -d.x, -d.y, -d.z)
            if wants_energy:
                mesh = polynomial(law.mesh_energy, DEGREE + 1, square)
                total += lane_sum(
                    coulomb + (splat(0.5) * repulsion - attraction) * sixth * splat(1 / 6.0)
                    - product * if_less(square, law.coulomb_square, mesh, inverse)
                )
            n += LANES
        return total
