# Verlet lists: of waters with waters, of waters with other atoms, and of those with each other.

cdef class PairList(KernelObject):
    """For each member of ``own``, the images of ``partners`` that were within their radius.

    A row of ``loops`` is a pair loop to run over a member's list: its place in LOOP_FORMS, the
    member's first site, the partners' first site, and the number of their sites.
    ``parameters[rows[member], types[atom]]`` are the Lennard-Jones parameters of a member with an
    atom. Member m never lists ``excluded[exclusion_starts[m]:exclusion_starts[m + 1]]``.
    """

    cdef Cells own, partners
    cdef const int[:, ::1] loops
    cdef const Real[:, :, ::1] parameters
    cdef const int[::1] rows_of_members, types, exclusion_starts, excluded
    cdef Buffer storage, type_storage
    cdef int* entries
    cdef Py_ssize_t* starts
    cdef int* slot_types  # [site][slot]
    cdef uint8_t* barred  # by member

    def __init__(
        self, Cells own, Cells partners, loops, parameters, rows, types, exclusion_starts, excluded
    ):
        self.own, self.partners = own, partners
        self.loops, self.parameters = integers(loops), reals(parameters)
        self.rows_of_members, self.types = integers(rows), integers(types)
        self.exclusion_starts, self.excluded = integers(exclusion_starts), integers(excluded)
        self.storage, self.type_storage = Buffer(), Buffer()
        self.starts = <Py_ssize_t*>self.allocate((own.members + 1) * sizeof(Py_ssize_t))
        self.barred = <uint8_t*>self.allocate(partners.members)

    cdef int build(self) except -1 nogil:
        cdef int n, slot, slots = self.partners.slots
        cdef int* first
        cdef int* end
        cdef Real rank = -2 * slots
        self.find_types()
        for n in range(self.own.members):
            self.entries = <int*>self.storage.reserve(
                (self.starts[n] + slots + LANES + 4) * sizeof(int)
            )
            first, slot = self.entries + self.starts[n], self.own.central[n]
            if self.own is self.partners:
                rank = n
            end = self.partners.search(self.own, slot, rank, first)
            if self.excluded.shape[0]:
                end = self.without_excluded(self.own.images[slot].member, first, end)
            while (end - first) % LANES:
                end[0] = 4 * (self.partners.count + (end - first) % LANES)
                end += 1
            self.starts[n + 1] = end - self.entries
        return 0

    cdef int find_types(self) except -1 nogil:
        cdef int site, slot, member, slots = self.partners.slots
        self.slot_types = <int*>self.type_storage.reserve(self.partners.sites * slots * sizeof(int))
        for site in range(self.partners.sites):
            for slot in range(slots):
                member = self.partners.images[slot].member if slot < self.partners.count else 0
                self.slot_types[site * slots + slot] = (
                    4 * self.types[self.partners.atoms[member, site]]
                )
        return 0

    cdef int* without_excluded(self, int member, int* first, const int* end) noexcept nogil:
        cdef const Image* images = self.partners.images
        cdef uint8_t* barred = self.barred
        cdef int* kept = first
        cdef int n, entry
        for n in range(self.exclusion_starts[member], self.exclusion_starts[member + 1]):
            barred[self.excluded[n]] = True
        for n in range(end - first):
            entry = kept[0] = first[n]
            kept += not barred[images[entry >> 2].member]
        for n in range(self.exclusion_starts[member], self.exclusion_starts[member + 1]):
            barred[self.excluded[n]] = False
        return kept

    cdef double apply(self, const PairLaw* law, bint wants_energy) noexcept nogil:
        """Add to the images' forces, or else return the energy."""
        cdef Neighbours task
        cdef const int* loop
        cdef Py_ssize_t n, k, slot, row
        cdef double energy = 0
        task.own_stride, task.stride = self.own.slots, self.partners.slots
        for n in range(self.own.members):
            task.entries = self.entries + self.starts[n]
            task.end = self.entries + self.starts[n + 1]
            if task.entries == task.end:
                continue
            slot = self.own.central[n]
            row = self.rows_of_members[self.own.images[slot].member]
            task.parameters = <const Quad*>&self.parameters[row, 0, 0]
            for k in range(self.loops.shape[0]):
                loop = &self.loops[k, 0]
                task.own = self.own.positions + loop[1] * task.own_stride + slot
                task.own_forces = self.own.forces + loop[1] * task.own_stride + slot
                task.positions = self.partners.positions + loop[2] * task.stride
                task.forces = self.partners.forces + loop[2] * task.stride
                task.types = self.slot_types + loop[2] * task.stride
                task.partner_sites = loop[3]
                if wants_energy:
                    energy += energy_of_any(law, &task, loop[0])
                elif self.partners.sites > 1:
                    forces_of_like(law, &task, loop[0])
                else:
                    forces_of_any(law, &task, loop[0])
        return energy
