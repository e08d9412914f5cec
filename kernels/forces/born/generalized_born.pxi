# The energy of every generalised Born model, given its radii.

cdef double PROBE_RADIUS = 0.14  # nm


cdef struct BornAtom:
    Lanes born, inverse_born
    Lanes dE_dborn  # -2 dE / d log(born)
    # As a partner of each atom of the strip at hand:
    Lanes[2] decay   # exp(-r^2 / (4 B_i B_j)) / 4
    Lanes[2] charge  # times -(k(f) - f k'(f))


cdef struct RowAtom:
    # An atom of the strip at hand. In memory, these leave the registers to the pairs.
    Lanes four_born, charge
    Lanes rate    # -1/(4 B log 2), of the next strip's atom
    Lanes factor  # of its row's Coulomb terms


cdef inline Lanes rate_of(const BornAtom* own) noexcept nogil:
    return splat(-0.25 / LN2) * own.inverse_born


cdef inline Lanes decay_of(Lanes square, Lanes rate, const BornAtom* partner) noexcept nogil:
    return rough_power_of_two(square * (rate * partner.inverse_born) + splat(ROUGH_SHIFT - 2))


cdef inline Lanes at_fixed_radii(
    const RowAtom* own, const BornAtom* partner, int k, Lanes square, Lanes* over_r
) noexcept nogil:
    """Sets the pair's force over r, and returns -2 dE / d log(B) of either atom."""
    product, decay = own.four_born * partner.born, partner.decay[k]
    softened = square + product * decay
    undamped = own.charge * partner.charge[k] / (softened * square_root(softened))
    damped = undamped * decay
    over_r[0] = undamped - damped
    return damped * (product + square)


cdef class GeneralizedBorn(Term):
    """Still's energy with Debye-Hueckel screening and the ACE surface term, as OpenMM has them.

        E = -1/2 sum_ij k(f_ij) q_i q_j / f_ij + 4 pi tension sum_i (R_i + 0.14)^2 (R_i/B_i)^6
        f_ij^2 = r^2 + B_i B_j exp(-r^2 / (4 B_i B_j))
        k(f) = solute - solvent exp(-kappa f)

    Units are kJ/mol, nm and e. R is an atom's radius and B its Born radius. ``solute`` and
    ``solvent`` are Coulomb's constant over each dielectric constant. There is no cutoff.

    The term includes the descreening's AllPairs, whose forces share a pass with its own. There
    are three passes over the pairs: for the integrals I, for the forces at fixed B, and for the
    forces through I. A small molecule stores the second pass's forces over r, and the third
    applies them with its own.
    """

    cdef AllPairs pairs
    cdef Strips strips
    cdef Descreening descreening
    cdef BornRadii model
    cdef const Real[::1] charges, radii
    cdef Real solute, solvent, kappa, tension
    cdef BornAtom* atoms
    cdef RowAtom* own
    cdef Lanes* dE_dI
    cdef Lanes* inverses
    cdef Lanes* dborn_dI  # of log(born)

    def __init__(
        self, Descreening descreening, BornRadii model, charges, radii,
        Real solute, Real solvent, Real kappa, Real tension,
    ):
        cdef Py_ssize_t count = len(charges)
        self.descreening, self.pairs, self.model = descreening, descreening.pairs, model
        self.charges, self.radii = reals(charges), reals(radii)
        self.solute, self.solvent, self.kappa, self.tension = solute, solvent, kappa, tension
        self.atoms = <BornAtom*>self.allocate(count * sizeof(BornAtom))
        self.strips, self.own = descreening.strips, <RowAtom*>self.allocate(2 * sizeof(RowAtom))
        self.inverses, self.dborn_dI = self.rows(count), self.rows(count)
        self.dE_dI = self.rows(count)

    cdef void apply(self, Tile* tile) noexcept nogil:
        self.descreening.integrate(tile.x)
        self.model.invert(self.descreening.integrals, self.inverses, self.dborn_dI)
        self.add_own_terms(tile)
        if tile.wants_energy:
            self.add_energy(tile.x, tile.energy)
            self.pairs.add_energy(tile.x, tile.energy)
        if tile.wants_forces:
            self.differentiate_at_fixed_radii(tile.x, tile.f)
            self.add_forces(tile.x, tile.f)

    cdef inline Lanes screening(self, Lanes length, bint for_forces) noexcept nogil:
        """k(f), or for the forces k(f) - f k'(f)."""
        if self.kappa == 0:
            return splat(self.solute - self.solvent)
        reduced = splat(self.kappa) * length
        solvent = splat(self.solvent) * power_of_two(splat(-1 / LN2) * reduced)
        return splat(self.solute) - (solvent + solvent * reduced if for_forces else solvent)

    cdef void add_own_terms(self, Tile* tile) noexcept nogil:
        """The self energies and the surface term."""
        cdef BornAtom* own
        cdef Real extent
        cdef int i
        for i in range(self.pairs.atoms):
            own, inverse = self.atoms + i, self.inverses[i]
            own.born, own.inverse_born = rcp(inverse), inverse
            own.charge[0] = own.charge[1] = splat((self.solvent - self.solute) * self.charges[i])
            self.dborn_dI[i] *= own.born
            extent = self.radii[i] + PROBE_RADIUS
            cube = splat(self.radii[i]) * inverse
            cube = cube * cube * cube
            surface = splat(4 * PI * self.tension * extent * extent) * cube * cube
            coulomb = splat(-self.charges[i] * self.charges[i]) * inverse
            own.dE_dborn = splat(12) * surface + coulomb * self.screening(own.born, True)
            if tile.wants_energy:
                energy = surface + splat(0.5) * coulomb * self.screening(own.born, False)
                accumulate(tile.energy, energy)

    cdef void stage_decays(self, int n, const Lanes* squares) noexcept nogil:
        cdef BornAtom* atoms = self.atoms
        cdef Py_ssize_t j
        row = self.strips.at(n)
        rate_a, rate_b = rate_of(atoms + row.i), rate_of(atoms + row.i + 1)
        for j in range(row.first, row.stop):
            atoms[j].decay[0] = decay_of(squares[2 * j], rate_a, atoms + j)
            atoms[j].decay[1] = decay_of(squares[2 * j + 1], rate_b, atoms + j)

    cdef inline Lanes length_of(self, int i, Py_ssize_t j, const Lanes* squares) noexcept nogil:
        """f, with the strip's decays staged."""
        product = splat(4) * self.atoms[i].born * self.atoms[j].born
        return square_root(squares[2 * j + (i & 1)] + product * self.atoms[j].decay[i & 1])

    cdef void add_energy(self, const Lanes* x, double* total) noexcept nogil:
        """Its terms nearly cancel the self energies, so its decays have full precision."""
        cdef BornAtom* atoms = self.atoms
        cdef Py_ssize_t j
        cdef int n, k
        for n in range(self.strips.count):
            squares = self.strips.recall(x, n)
            for k in range(2):
                row, energy = self.pairs.rows_of_pairs[2 * n + k], splat(0)
                rate = rate_of(atoms + row.i)
                for j in range(row.first, row.stop):
                    exponent = squares[2 * j + k] * (rate * atoms[j].inverse_born)
                    atoms[j].decay[k] = power_of_two(exponent - splat(2))
                for j in range(row.first, row.stop):
                    length = self.length_of(row.i, j, squares)
                    energy += splat(self.charges[j]) * self.screening(length, False) / length
                accumulate(total, splat(-self.charges[row.i]) * energy)

    cdef void screen_charges(self, Row row, const Lanes* squares) noexcept nogil:
        """With salt, in two loops that are short enough for the processor to overlap."""
        cdef BornAtom* atoms = self.atoms
        cdef Py_ssize_t j
        for j in range(row.first, row.stop):
            atoms[j].charge[0] = self.length_of(row.i, j, squares)
            atoms[j].charge[1] = self.length_of(row.i + 1, j, squares)
        for j in range(row.first, row.stop):
            charge = splat(-self.charges[j])
            atoms[j].charge[0] = charge * self.screening(atoms[j].charge[0], True)
            atoms[j].charge[1] = charge * self.screening(atoms[j].charge[1], True)

    cdef void differentiate_at_fixed_radii(self, const Lanes* x, Lanes* f) noexcept nogil:
        """The pairs' forces at fixed B, and the energy's slope in each I."""
        cdef int n, k, following
        for n in range(self.strips.count):
            row = self.strips.at(n)
            if row.i == 0:
                self.stage_decays(n, self.strips.recall(x, n))
            following = self.strips.following(n)
            if following > n:
                self.strips.recall(x, following)
            if self.kappa != 0:
                self.screen_charges(row, self.strips.squares(n))
            for k in range(2):
                self.own[k].four_born = splat(4) * self.atoms[row.i + k].born
                self.own[k].charge = splat(self.charges[row.i + k])
                self.own[k].rate = rate_of(self.atoms + self.strips.at(following).i + k)
            self.differentiate_strip(n, self.strips.squares(following))
            if not self.strips.stores:
                self.strips.add_forces(x, f, n)
        for n in range(self.pairs.atoms):
            self.dE_dI[n] = splat(-0.5) * self.atoms[n].dE_dborn * self.dborn_dI[n]

    cdef void differentiate_strip(self, int n, const Lanes* next_squares) noexcept nogil:
        """It stages the next strip's decays meanwhile, which keep the multipliers busy."""
        cdef BornAtom* atoms = self.atoms
        cdef const RowAtom* own = self.own
        cdef Lanes[2] forces
        cdef Py_ssize_t j
        row, squares = self.strips.at(n), self.strips.squares(n)
        over_r, total_a, total_b = self.strips.forces_over_r(n), splat(0), splat(0)
        for j in range(row.first, row.stop):
            a = at_fixed_radii(own, atoms + j, 0, squares[2 * j], forces)
            b = at_fixed_radii(own + 1, atoms + j, 1, squares[2 * j + 1], forces + 1)
            atoms[j].decay[0], atoms[j].decay[1] = (
                decay_of(next_squares[2 * j], own[0].rate, atoms + j),
                decay_of(next_squares[2 * j + 1], own[1].rate, atoms + j),
            )
            over_r[2 * j], over_r[2 * j + 1] = forces[0], forces[1]
            total_a, total_b = total_a + a, total_b + b
            atoms[j].dE_dborn += a + b
        atoms[row.i].dE_dborn += total_a
        atoms[row.i + 1].dE_dborn += total_b

    cdef void add_forces(self, const Lanes* x, Lanes* f) noexcept nogil:
        """The stored forces, those of AllPairs, and those through the integrals."""
        cdef int n, k
        for n in range(self.strips.count):
            row, squares = self.strips.at(n), self.strips.recall(x, n)
            over_r = self.strips.forces_over_r(n)
            if not self.strips.stores:
                clear(over_r + 2 * row.first, 2 * (row.stop - row.first))
            self.add_far_forces_over_r(n)
            self.descreening.add_near_forces_over_r(x, n, self.dE_dI, over_r)
            for k in range(2 if self.descreening.neck is not None else 0):
                self.descreening.neck.add_forces_over_r(
                    2 * n + k, squares + k, self.dE_dI, over_r + k, self.descreening.integrals
                )
            self.strips.add_forces(x, f, n)

    cdef void add_far_forces_over_r(self, int n) noexcept nogil:
        """With those of AllPairs. Each root and quotient is begun a turn before it is used."""
        cdef const Real* series = &self.descreening.series[0, 1, 0]
        cdef const Lanes* dE_dI = self.dE_dI
        cdef RowAtom* own = self.own
        cdef const Real* rows[2]
        cdef Lanes[2] seconds, distances, forces
        cdef Py_ssize_t j, k
        row, squares = self.strips.at(n), self.strips.squares(n)
        over_r = self.strips.forces_over_r(n)
        own_series = self.descreening.spread_series(row.i, 1)
        limit = splat(1 / self.descreening.near_square)
        for k in range(2):
            rows[k] = self.pairs.parameters_of(2 * n + k)
            own[k].factor = splat(self.pairs.factors[2 * n + k])
            square = squares[2 * row.first + k]
            seconds[k], distances[k] = rcp(square), square_root(square)
        for j in range(row.first, row.stop):
            for k in range(2):
                second, distance, square = seconds[k], distances[k], squares[2 * j + 2 + k]
                seconds[k], distances[k] = rcp(square), square_root(square)
                far, fourth = minimum(second, limit), minimum(second * second, limit * limit)
                slope = (
                    dE_dI[row.i + k] * polynomial(series + 2 * TERMS * j, far, fourth)
                    + dE_dI[j] * own_polynomial(own_series + TERMS * k, far, fourth)
                )
                direct = times_r4(second, distance, own[k].factor, rows[k] + 3 * j)
                forces[k] = over_r[2 * j + k] + second * second * (direct + far * slope)
            over_r[2 * j], over_r[2 * j + 1] = forces[0], forces[1]
