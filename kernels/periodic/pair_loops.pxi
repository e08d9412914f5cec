# The loop over the neighbours of one atom, or of several sites of one water.

cdef enum:
    DEGREE = 6      # of the mesh's force within the Coulomb cutoff, as a polynomial in r^2
    MOST_SITES = 4  # in one loop
    BATCH = 24      # vectors of partners

SCREENING_DEGREE = DEGREE


cdef struct PairLaw:
    Lanes[DEGREE + 1] mesh_force   # over r, for unit charges; in rising powers of r^2
    Lanes[DEGREE + 2] mesh_energy
    Lanes coulomb_square, cutoff_square
    Lanes switch_start, switch_rate
    bint switched


cdef struct Neighbours:
    const Quad* own         # the first site; the next is ``own_stride`` further on
    Quad* own_forces
    Py_ssize_t own_stride
    const Quad* positions   # of the partners' first site, and so on
    Quad* forces
    Py_ssize_t stride
    int partner_sites       # which are all alike
    const int* entries
    const int* end
    const Quad* parameters  # by type: 12 c12 and 6 c6 with the first site, and with the others
    const int* types        # by slot, as entries of ``parameters``


cdef inline Lanes polynomial(const Lanes* factors, int degree, Lanes x) noexcept nogil:
    cdef int n
    total = factors[degree]
    for n in range(degree - 1, -1, -1):
        total = total * x + factors[n]
    return total


cdef inline Lanes dispersion(
    const PairLaw* law, Lanes square, Lanes second, Lanes repulsion, Lanes attraction,
    bint wants_energy,
) noexcept nogil:
    """The Lennard-Jones energy, or its force over r. ``second`` is 1/r^2."""
    second = where_less(square, law.cutoff_square, second)
    sixth = second * second * second
    force = (repulsion * sixth - attraction) * (sixth * second)
    energy = (splat(0.5) * repulsion * sixth - attraction) * (sixth * splat(1 / 6.0))
    if not law.switched:
        return energy if wants_energy else force
    r = square_root(square)
    t = maximum((r - law.switch_start) * law.switch_rate, splat(0))
    switch = splat(1) + t * t * t * (splat(-10) + t * (splat(15) - splat(6) * t))
    if wants_energy:
        return switch * energy
    bump = t - t * t
    return switch * force + (splat(30) * law.switch_rate) * (bump * bump) * (energy * r * second)


cdef struct LoopForm:
    # Each loop is compiled for constant values of these.
    int sites
    bint charged
    int dispersive     # the first so many sites have Lennard-Jones terms
    bint alike         # the partners all have the charge and the type of the first slot
    bint wants_energy  # and not the forces


cdef struct Batch:
    # Some vectors of partners. Three short loops over it overlap better than one long one would.
    Lanes[BATCH][4] partners, parameters
    Lanes[BATCH][MOST_SITES] squares, lengths, strengths


cdef inline void measure_pairs(
    const Neighbours* task, LoopForm form, const Vector* own, const Quad* positions,
    const int* entries, Py_ssize_t count, Batch* batch,
) noexcept nogil:
    cdef Lanes[4] partner
    cdef int[LANES] types
    cdef Py_ssize_t n, a
    for n in range(count):
        load_records(positions, entries + n * LANES, partner)
        for a in range(3 if form.alike else 4):
            batch.partners[n][a] = partner[a]
        for a in range(form.sites):
            d = minus(atom(partner, 0), own[a])
            batch.squares[n][a] = square = dot(d, d)
            if form.charged:
                batch.lengths[n][a] = square_root(square)
        if form.dispersive and not form.alike:
            for a in range(LANES):  # an entry of 4 n is the offset in bytes of int n
                types[a] = (<const int*>(<const char*>task.types + entries[n * LANES + a]))[0]
            load_records(task.parameters, types, partner)
            for a in range(2 if form.dispersive == 1 else 4):
                batch.parameters[n][a] = partner[a]


cdef inline void weigh_pairs(
    const PairLaw* law, LoopForm form, const Lanes* charges, const Lanes* common,
    Py_ssize_t count, Batch* batch,
) noexcept nogil:
    """Each pair's strength is its energy, or its force over r."""
    cdef const Lanes* parameters
    cdef Lanes strength, second
    cdef Py_ssize_t n, a
    for n in range(count):
        for a in range(form.sites):
            square = batch.squares[n][a]
            if form.charged:
                third = rcp(batch.lengths[n][a] * square)
                second = third * batch.lengths[n][a]
                if form.wants_energy:
                    strength = third * square - polynomial(law.mesh_energy, DEGREE + 1, square)
                else:
                    strength = third - polynomial(law.mesh_force, DEGREE, square)
                strength = where_less(square, law.coulomb_square, strength) * (
                    charges[a] if form.alike else charges[a] * batch.partners[n][3]
                )
            else:
                second = rcp(square)
            if a < form.dispersive:
                parameters = (common if form.alike else &batch.parameters[n][0]) + 2 * (a > 0)
                term = dispersion(
                    law, square, second, parameters[0], parameters[1], form.wants_energy
                )
                strength = strength + term if form.charged else term
            batch.strengths[n][a] = strength


cdef inline void push_pairs(
    LoopForm form, const Vector* own, Vector* totals, Quad* forces,
    const int* entries, Py_ssize_t count, const Batch* batch,
) noexcept nogil:
    cdef Vector total
    cdef Py_ssize_t n, a
    for n in range(count):
        for a in range(form.sites):
            force = scaled(batch.strengths[n][a], minus(atom(batch.partners[n], 0), own[a]))
            totals[a] = plus(totals[a], force)
            total = plus(total, force) if a else force
        add_to_records(forces, entries + n * LANES, total.x, total.y, total.z)


cdef inline double pair_loop(
    const PairLaw* law, const Neighbours* task,
    int sites, bint charged, int dispersive, bint alike, bint wants_energy,
) noexcept nogil:
    """Add the forces, or else return the energy."""
    cdef LoopForm form = LoopForm(sites, charged, dispersive, alike, wants_energy)
    cdef Vector[MOST_SITES] own, totals
    cdef Lanes[MOST_SITES] charges
    cdef Lanes[4] common
    cdef Batch batch
    cdef const int* entries
    cdef Py_ssize_t a, n, site, count
    energy = splat(0)
    for a in range(sites):
        own[a], totals[a] = constant(<const Real*>(task.own + a * task.own_stride)), zero_vector()
        charges[a] = splat(
            part(task.own[a * task.own_stride], 3) * (part(task.positions[0], 3) if alike else 1)
        )
    for a in range(4 if dispersive and alike else 0):
        common[a] = splat(part(task.parameters[task.types[0] >> 2], a))
    for site in range(task.partner_sites):
        entries = task.entries
        while entries < task.end:
            count = min(<size_t>(task.end - entries) // LANES, <size_t>BATCH)
            measure_pairs(
                task, form, own, task.positions + site * task.stride, entries, count, &batch
            )
            weigh_pairs(law, form, charges, common, count, &batch)
            for n in range(count if wants_energy else 0):
                for a in range(sites):
                    energy += batch.strengths[n][a]
            if not wants_energy:
                push_pairs(
                    form, own, totals, task.forces + site * task.stride, entries, count, &batch
                )
            entries += count * LANES
    if wants_energy:
        return lane_sum(energy)
    for a in range(sites):
        task.own_forces[a * task.own_stride] -= lane_sums(totals[a].x, totals[a].y, totals[a].z)
    return 0


# Each form of the loop: its sites, whether they are charged, and how many are dispersive.
LOOP_FORMS = (1, True, 1), (1, False, 1), (3, True, 0), (3, True, 1), (3, True, 3), (4, True, 0)


cdef inline double pair_loop_of_form(
    const PairLaw* law, const Neighbours* task, int form, bint alike, bint wants_energy
) noexcept nogil:
    if form == 0:
        return pair_loop(law, task, 1, True, 1, False, wants_energy)
    if form == 1:
        return pair_loop(law, task, 1, False, 1, alike, wants_energy)
    if form == 2:
        return pair_loop(law, task, 3, True, 0, alike, wants_energy)
    if form == 3:
        return pair_loop(law, task, 3, True, 1, alike, wants_energy)
    if form == 4:
        return pair_loop(law, task, 3, True, 3, alike, wants_energy)
    return pair_loop(law, task, 4, True, 0, alike, wants_energy)


cdef double forces_of_like(const PairLaw* law, const Neighbours* task, int form) noexcept nogil:
    return pair_loop_of_form(law, task, form, True, False)


cdef double forces_of_any(const PairLaw* law, const Neighbours* task, int form) noexcept nogil:
    return pair_loop_of_form(law, task, form, False, False)


cdef double energy_of_any(const PairLaw* law, const Neighbours* task, int form) noexcept nogil:
    return pair_loop_of_form(law, task, form, False, True)
