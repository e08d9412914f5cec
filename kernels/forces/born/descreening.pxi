# The integral over the other atoms' spheres, from which every model takes its Born radii.
#
# Most pairs are far: their spheres do not touch, and their descreening is a short polynomial in
# 1/r^2. A near pair first gets the polynomial at the least far distance, and is listed. Then the
# whole formula replaces that. Each lane is near or far by its own distance.

from numpy.polynomial import Chebyshev, Polynomial

cdef double FAR_RATIO = 0.27  # the greatest (s/r)^2 of a far sphere of radius s

cdef enum:
    TERMS = REAL_BITS // 4 - 4  # 4 in float32, 12 in float64
    KEPT_BATCHES = 2  # for each atom: the slopes of any further near pairs are found twice


cdef far_series(scaled_radii, double near_square):
    """[atom][r^4 I, or -r^5 dI/dr][power of 1/r^2], for the descreening I by each atom's sphere.

    I is the sum of (k + 1)/(2k + 3) s^(2k + 3)/r^(2k + 4). Its slope is cut to a few terms, by
    least squares over the far range, and integrated. The fit leans to short distances, where the
    slope is greatest.
    """
    k = np.arange(40)
    whole = Polynomial((k + 1) * (2 * k + 4) / (2 * k + 3))
    k, nodes = k[:TERMS], np.sin(np.linspace(0, PI / 2, 8 * TERMS)) ** 2
    series = np.empty((len(scaled_radii), 2, TERMS))
    for radius in np.unique(scaled_radii):
        ratios = nodes * max(radius**2 / near_square, 0.01)
        short = Chebyshev.fit(ratios, whole(ratios), TERMS - 1, w=np.sqrt(nodes))
        slopes = short.convert(kind=Polynomial).coef * radius ** (2 * k + 3)
        series[scaled_radii == radius] = slopes / (2 * k + 4), slopes
    return series


cdef factored(series):
    """Writes the last terms, a + b x + c x^2 + d x^3, as a' + (b' + x^2)(c + d x)."""
    terms = series.copy()
    terms[..., TERMS - 3] /= np.where(series[..., TERMS - 1] == 0, 1, series[..., TERMS - 1])
    terms[..., TERMS - 4] -= terms[..., TERMS - 3] * terms[..., TERMS - 2]
    return reals(terms)


cdef inline Lanes own_polynomial(const Lanes* terms, Lanes x, Lanes square) noexcept nogil:
    """Of factored() terms. Spread over the lanes, they are read from memory with no register."""
    cdef int k
    linear = terms[TERMS - 1] * x + terms[TERMS - 2]
    total = (square + terms[TERMS - 3]) * linear + terms[TERMS - 4]
    for k in range(TERMS - 5, -1, -1):
        total = total * x + terms[k]
    return total


cdef inline Lanes polynomial(const Real* terms, Lanes x, Lanes square) noexcept nogil:
    cdef Lanes[TERMS] spread
    cdef int k
    for k in range(TERMS):
        spread[k] = splat(terms[k])
    return own_polynomial(spread, x, square)


cdef struct Overlap:
    # One atom of a near pair, as the other's sphere descreens it.
    Lanes linear, square, log  # 1/L - 1/U, 1/L^2 - 1/U^2 and log(L/U)


cdef struct Sphere:
    Lanes offset, scaled, scaled_square  # of its radii
    Lanes integral, slope  # its two series at the least far distance, as I and -r^3 dI/dr


cdef class Descreening(KernelObject):
    """I_i, the integral of 1/(4 pi t^4) over the others' spheres, outside the atom's own.

    With rho the offset radius of i and s the scaled radius of j, in nm, j adds

        (1/L - 1/U + (r - s^2/r)(1/U^2 - 1/L^2)/4 + log(L/U)/(2r)) / 2

    where U = r + s and L = max(rho, |r - s|), or nothing if U < rho. This is the form of Hawkins,
    Cramer and Truhlar, as OpenMM has it. s may be negative, as it is for sulphur in GBn2.

    Where the sphere of j engulfs that of i, so that L = s - r > rho, the formula misses the shell
    between rho and L. If it ``fills_shell`` it adds 1/rho - 1/L, as GBSAOBCForce does. OpenMM's
    custom forces do not.
    """

    cdef AllPairs pairs
    cdef Strips strips
    cdef Neck neck
    cdef Sphere* spheres
    cdef const Real[:, :, ::1] series
    cdef Real near_square  # the square of the least far distance
    cdef Real engulfs_within
    cdef bint fills_shell
    cdef Lanes* integrals
    cdef Lanes* own_series  # of the two atoms of the strip at hand
    cdef int* candidates  # its partners that are near either
    cdef unsigned short* near  # [pair][i, j]
    cdef int* near_starts  # of each strip
    cdef int near_count, kept_count
    cdef Lanes* slopes  # -dI/dr over r, less the polynomial's, for both atoms of a near pair

    def __init__(self, AllPairs pairs, offset_radii, scaled_radii, Neck neck, bint fills_shell):
        self.pairs, self.neck, self.fills_shell = pairs, neck, fills_shell
        self.engulfs_within = 1.001 * (scaled_radii.max() - offset_radii.min())
        widest = np.abs(scaled_radii).max()
        self.near_square = max((offset_radii.max() + widest) ** 2, widest**2 / FAR_RATIO)
        series = far_series(scaled_radii, self.near_square)
        self.series = factored(series)
        limit = 1.0 / self.near_square
        at_limit = series @ limit ** np.arange(TERMS) * [limit**2, limit]
        spheres = np.column_stack([offset_radii, scaled_radii, scaled_radii**2, at_limit])
        self.spheres = <Sphere*>self.allocate(pairs.atoms * sizeof(Sphere))
        for n, value in enumerate(spheres.ravel()):
            (<Lanes*>self.spheres)[n] = splat(value)
        cdef Py_ssize_t count = pairs.atoms * (pairs.atoms - 1) // 2
        self.strips = Strips(pairs)
        self.integrals, self.own_series = self.rows(pairs.atoms), self.rows(2 * TERMS)
        self.candidates = <int*>self.allocate(pairs.atoms * sizeof(int))
        self.near_starts = <int*>self.allocate((self.strips.count + 1) * sizeof(int))
        self.near = <unsigned short*>self.allocate(2 * (count + 1) * sizeof(short))
        self.kept_count = KEPT_BATCHES * BATCH * pairs.atoms
        self.slopes = self.rows(2 * (self.kept_count + BATCH))

    cdef void integrate(self, const Lanes* x) noexcept nogil:
        cdef int n, k
        clear(self.integrals, self.pairs.atoms)
        for n in range(self.strips.count):
            squares = self.strips.squares(n) if self.strips.at(n).i else self.strips.measure(x, n)
            self.integrate_far(x, n)
            for k in range(2 if self.neck is not None else 0):
                self.neck.add_integrals(2 * n + k, squares + k, self.integrals)
        self.near_count = self.near_starts[self.strips.count]
        for n in range((self.near_count + BATCH - 1) // BATCH):
            self.integrate_near(x, n * BATCH)

    cdef inline const Lanes* spread_series(self, int i, int which) noexcept nogil:
        """One of the two series of atom i, and then that of i + 1."""
        cdef int k
        for k in range(TERMS):
            self.own_series[k] = splat(self.series[i, which, k])
            self.own_series[TERMS + k] = splat(self.series[i + 1, which, k])
        return self.own_series

    cdef void integrate_far(self, const Lanes* x, int n) noexcept nogil:
        """Also lists the strip's near pairs, and measures the following strip.

        Each quotient is begun a turn before it is used.
        """
        cdef Lanes* integrals = self.integrals
        cdef const Real* series = &self.series[0, 0, 0]
        cdef int* candidates = self.candidates
        cdef unsigned short* near = self.near
        cdef Py_ssize_t j, k, found = 0, listed = self.near_starts[n]
        row, near_square = self.strips.at(n), splat(self.near_square)
        own, total_a, total_b = self.spread_series(row.i, 0), splat(0), splat(0)
        following = self.strips.following(n)
        squares, next_squares = self.strips.squares(n), self.strips.squares(following)
        x_next = x + 3 * self.strips.at(following).i
        next_a = rcp(maximum(squares[2 * row.first], near_square))
        next_b = rcp(maximum(squares[2 * row.first + 1], near_square))
        for j in range(row.first, row.stop):
            a, b = next_a, next_b
            next_a = rcp(maximum(squares[2 * j + 2], near_square))
            next_b = rcp(maximum(squares[2 * j + 3], near_square))
            candidates[found] = <int>j
            found += lanes_less(minimum(squares[2 * j], squares[2 * j + 1]), near_square) != 0
            total_a += a * a * polynomial(series + 2 * TERMS * j, a, a * a)
            total_b += b * b * polynomial(series + 2 * TERMS * j, b, b * b)
            integrals[j] = (
                integrals[j] + a * a * own_polynomial(own, a, a * a)
                + b * b * own_polynomial(own + TERMS, b, b * b)
            )
            next_squares[2 * j], next_squares[2 * j + 1] = (
                square_to(x, j, atom(x_next, 0)), square_to(x, j, atom(x_next, 1))
            )
        self.strips.part_from_itself(following)
        integrals[row.i] += total_a
        integrals[row.i + 1] += total_b
        for k in range(found):
            j = candidates[k]
            near[2 * listed], near[2 * listed + 1] = row.i, j
            listed += lanes_less(squares[2 * j], near_square) != 0
            near[2 * listed], near[2 * listed + 1] = row.i + 1, j
            listed += lanes_less(squares[2 * j + 1], near_square) != 0
        self.near_starts[n + 1] = <int>listed

    cdef inline int near_atom(self, Py_ssize_t n, int side) noexcept nogil:
        return self.near[2 * n + side]

    cdef Lanes inverse_shell(self, int n, int side, Lanes distance) noexcept nogil:
        """1/L in the lanes where that atom of near pair n is engulfed, and else 0."""
        lower = self.spheres[self.near_atom(n, 1 - side)].scaled - distance
        return where_less(self.spheres[self.near_atom(n, side)].offset, lower, rcp(lower))

    cdef void integrate_near(self, const Lanes* x, int start) noexcept nogil:
        """A batch of the near pairs, in short loops that the processor overlaps."""
        cdef Lanes[BATCH] distances, inverses  # an inverse is 0 in a lane where the pair is far
        cdef Overlap[2 * BATCH] overlaps
        cdef Overlap* side
        cdef Lanes* slopes = self.slopes + 2 * min(start, self.kept_count)
        cdef Lanes* integrals = self.integrals
        cdef const Sphere* spheres = self.spheres
        cdef const Sphere* other
        cdef const unsigned short* atoms = self.near + 2 * start
        cdef Py_ssize_t n, k, count = min(BATCH, self.near_count - start)
        least, near_square = splat(self.engulfs_within), splat(self.near_square)
        for n in range(count):
            square = square_to(x, atoms[2 * n + 1], atom(x, atoms[2 * n]))
            distances[n] = square_root(square)
            least = minimum(least, distances[n])
            inverses[n] = where_less(square, near_square, distances[n] * rcp(square))
        for n in range(count):
            for k in range(2):
                side = overlaps + 2 * n + k
                rho, radius = spheres[atoms[2 * n + k]].offset, spheres[atoms[2 * n + 1 - k]].scaled
                upper = distances[n] + radius
                lower = maximum(rho, where_less(rho, upper, absolute(distances[n] - radius)))
                upper = maximum(rho, upper)
                both = rcp(lower * upper)
                side.linear = (upper - lower) * both
                side.square = side.linear * ((upper + lower) * both)
                side.log = log_of_ratio(lower, upper)
        engulfed = count if lanes_less(least, splat(self.engulfs_within)) else 0
        for n in range(2 * engulfed if self.fills_shell else 0):
            inverse = self.inverse_shell(start + n // 2, n % 2, distances[n // 2])
            shell = splat(2) * (rcp(spheres[atoms[n]].offset) - inverse)
            overlaps[n].linear += where_less(splat(0), inverse, shell)
        for n in range(count):
            inverse = inverses[n]
            second = inverse * inverse
            eighth, fourth = splat(0.125) * inverse, second * second
            for k in range(2):
                side, other = overlaps + 2 * n + k, spheres + atoms[2 * n + 1 - k]
                tail = side.square * other.scaled_square + (side.log + side.log)
                slopes[2 * n + k] = (side.square + tail * second) * eighth - other.slope * fourth
                integral = splat(0.5) * side.linear - other.integral
                integral = integral - side.square * (splat(0.125) * distances[n]) + tail * eighth
                integrals[atoms[2 * n + k]] += where_less(splat(0), inverse, integral)
        for n in range(0 if self.fills_shell else 2 * engulfed):
            inverse = self.inverse_shell(start + n // 2, n % 2, distances[n // 2])
            slopes[n] -= inverse * inverse * inverses[n // 2]

    cdef void add_near_forces_over_r(
        self, const Lanes* x, int strip, const Lanes* dE_dI, Lanes* over_r
    ) noexcept nogil:
        """For one strip after another. It may spoil the integrals."""
        cdef int n, i, j, kept = self.kept_count
        for n in range(self.near_starts[strip], self.near_starts[strip + 1]):
            if n >= kept and n % BATCH == 0:
                self.integrate_near(x, n)
            slopes = self.slopes + 2 * (n if n < kept else kept + n % BATCH)
            i, j = self.near_atom(n, 0), self.near_atom(n, 1)
            over_r[2 * j + (i & 1)] += dE_dI[i] * slopes[0] + dE_dI[j] * slopes[1]
