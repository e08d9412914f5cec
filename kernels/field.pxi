# The forces of a step.

cdef class Field(Owner):
    """All that acts on the coordinates: a potential, a puddle and biases on colvars.

    Where the potential lies below ``puddle`` it exerts no force (MacFadyen 2005, Eq. 7).
    The energy that is reported stays the true one.
    """

    cdef Potential potential
    cdef ColvarSet colvars
    cdef PyObject** biases
    cdef int count
    cdef double puddle
    cdef bint flooded, moves

    def __init__(self, Potential potential, ColvarSet colvars, biases, puddle):
        self.potential = potential
        self.colvars = colvars
        self.biases = self.borrow(biases)
        self.count = len(biases)
        self.moves = any([(<Bias>bias).moves for bias in biases])
        self.flooded = puddle is not None
        self.puddle = puddle or 0

    cdef void begin(self, Span span) noexcept nogil:
        cdef int i
        for i in range(self.count):
            (<Bias>self.biases[i]).begin(span)

    cdef void compute(self, Tile* tile, double elapsed, bint wants_energy) noexcept nogil:
        cdef int i, pack
        tile.wants_energy = wants_energy or self.flooded
        if tile.wants_energy:
            clear_sum(tile.energy)
            clear_sum(tile.bias_energy)
        self.potential.compute(tile)
        if self.flooded:
            for pack in range(PACKS):
                energy = from_doubles(tile.energy + pack * LANES)
                dry = if_less(energy, splat(self.puddle), splat(0), splat(1))
                for i in range(tile.size):
                    tile.f[i * PACKS + pack] *= dry
        if self.moves:
            clear_sum(tile.power)
        if self.count:
            self.colvars.evaluate(tile)
            self.colvars.release(tile)
            for i in range(self.count):
                (<Bias>self.biases[i]).apply(tile, elapsed)
            self.colvars.push(tile)
