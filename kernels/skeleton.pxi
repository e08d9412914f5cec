# Bonds, angles and torsions, which share their geometry.
#
# An arm is the vector between two atoms, a corner is two arms that meet, and a torsion is the
# angle between the planes of two corners that share an arm. Each is measured once. The slopes
# then pass back: from torsions to corners, to arms, to atoms. The loops are short, so that the
# processor overlaps their turns. hpcdyn/engines/skeleton.py makes the tables.

cdef struct Arm:
    Vector unit
    Vector gradient  # of the energy, in the unit vector
    Lanes inverse    # of the length
    Lanes tension


cdef struct Corner:
    Vector normal    # first arm x second arm, whose length is the sine
    Lanes cosine, sine, over_sine
    Lanes opening    # minus the energy's slope in the cosine
    Lanes[2] slopes  # of the energy, in the plane's turn about either arm


cdef inline Lanes clenshaw(const Real* terms, int count, Lanes x, bint first_kind) noexcept nogil:
    """A sum of Chebyshev's polynomials: cos(m phi), or sin((m + 1) phi)/sin(phi), of cos(phi)."""
    cdef int m
    twice = x + x
    now, before = splat(terms[count - 1]), splat(0)
    for m in range(count - 2, -1, -1):
        now, before = twice * now + (splat(terms[m]) - before), now
    return now - x * before if first_kind else now


cdef class Skeleton(Term):
    """The rows of the tables are:

    ``ends``, ``bonds``: an arm's two atoms; r0 and k, for k/2 (r - r0)^2.
    ``sides``, ``angles``: a corner's two arms; theta0 and k, for k/2 (theta - theta0)^2.
    ``hinges``: a torsion's two corners, the side of each on which the shared arm lies, the
    second's other arm, and the numbers of cosines and of sines in its series.
    ``series``: the energy's cosines from m = 0 and sines from 1, then the same of its slope.
    """

    cdef const int[:, ::1] ends, sides, hinges
    cdef const Real[:, ::1] bonds, angles
    cdef const Real[:, :, ::1] series
    cdef Arm* arms
    cdef Corner* corners

    def __init__(self, ends, bonds, sides, angles, hinges, series):
        self.ends, self.bonds = integers(ends), reals(bonds)
        self.sides, self.angles = integers(sides), reals(angles)
        self.hinges, self.series = integers(hinges), reals(series)
        self.arms = <Arm*>self.allocate(len(ends) * sizeof(Arm))
        self.corners = <Corner*>self.allocate(len(sides) * sizeof(Corner))

    cdef void apply(self, Tile* tile) noexcept nogil:
        stretching = self.measure_arms(tile.x)
        self.measure_corners()
        if tile.wants_energy:
            accumulate(tile.energy, stretching)
            accumulate(tile.energy, self.bending())
            accumulate(tile.energy, self.twisting())
        if tile.wants_forces:
            self.twist_corners()
            self.bend_arms()
            self.push_atoms(tile.f)

    cdef Lanes measure_arms(self, const Lanes* x) noexcept nogil:
        """Returns the bonds' energy."""
        cdef Arm* arm
        cdef Py_ssize_t n
        energy = splat(0)
        for n in range(self.ends.shape[0]):
            arm = self.arms + n
            d = between(x, self.ends[n, 0], self.ends[n, 1])
            length = square_root(dot(d, d))
            inverse = rcp(length)
            stretch = length - splat(self.bonds[n, 0])
            tension = splat(self.bonds[n, 1]) * stretch
            arm.unit, arm.gradient = scaled(inverse, d), nowhere()
            arm.inverse, arm.tension = inverse, tension
            energy += tension * stretch
        return splat(0.5) * energy

    cdef void measure_corners(self) noexcept nogil:
        """The sine is kept above the cosine's rounding, so that a straight corner has a force."""
        cdef Corner* corner
        cdef Py_ssize_t n
        for n in range(self.sides.shape[0]):
            corner = self.corners + n
            p, q = self.arms[self.sides[n, 0]].unit, self.arms[self.sides[n, 1]].unit
            normal = cross(p, q)
            sine = square_root(
                splat(ROUNDING / 4) + normal.x * normal.x + normal.y * normal.y
                + normal.z * normal.z
            )
            corner.normal, corner.cosine = normal, dot(p, q)
            corner.sine, corner.over_sine = sine, rcp(sine)
            corner.slopes[0] = corner.slopes[1] = splat(0)

    cdef inline Lanes excess(self, Py_ssize_t n) noexcept nogil:
        angle = upper_angle(self.corners[n].sine, self.corners[n].cosine)
        return angle - splat(self.angles[n, 0])

    cdef Lanes bending(self) noexcept nogil:
        cdef Py_ssize_t n
        energy = splat(0)
        for n in range(self.sides.shape[0]):
            excess = self.excess(n)
            energy += splat(self.angles[n, 1]) * excess * excess
        return splat(0.5) * energy

    cdef inline Lanes cosine_of(self, const int* hinge, Lanes* sine) noexcept nogil:
        cdef const Corner* first = self.corners + hinge[0]
        cdef const Corner* second = self.corners + hinge[1]
        scale = first.over_sine * second.over_sine
        sine[0] = scale * dot(first.normal, self.arms[hinge[4]].unit)
        return scale * dot(first.normal, second.normal)

    cdef Lanes twisting(self) noexcept nogil:
        cdef const int* hinge
        cdef Lanes sine
        cdef Py_ssize_t n
        energy = splat(0)
        for n in range(self.hinges.shape[0]):
            hinge = &self.hinges[n, 0]
            cosine = self.cosine_of(hinge, &sine)
            energy += clenshaw(&self.series[n, 0, 0], hinge[5] + 1, cosine, True)
            if hinge[6]:
                energy += sine * clenshaw(&self.series[n, 1, 0], hinge[6], cosine, False)
        return energy

    cdef void twist_corners(self) noexcept nogil:
        cdef const int* hinge
        cdef Lanes sine
        cdef Py_ssize_t n
        for n in range(self.hinges.shape[0]):
            hinge = &self.hinges[n, 0]
            cosine = self.cosine_of(hinge, &sine)
            slope = sine * clenshaw(&self.series[n, 3, 0], hinge[5], cosine, False)
            if hinge[6]:
                slope += clenshaw(&self.series[n, 2, 0], hinge[6] + 1, cosine, True)
            self.corners[hinge[0]].slopes[hinge[2]] -= slope
            self.corners[hinge[1]].slopes[hinge[3]] += slope

    cdef void bend_arms(self) noexcept nogil:
        cdef Corner* corner
        cdef Arm* p
        cdef Arm* q
        cdef Py_ssize_t n
        for n in range(self.sides.shape[0]):
            corner = self.corners + n
            corner.opening = splat(self.angles[n, 1]) * corner.over_sine * self.excess(n)
        for n in range(self.sides.shape[0]):
            corner = self.corners + n
            p, q = self.arms + self.sides[n, 0], self.arms + self.sides[n, 1]
            normal, opening = corner.normal, corner.opening
            reach = corner.over_sine * corner.over_sine
            lift_p = reach * (corner.slopes[1] + corner.cosine * corner.slopes[0])
            lift_q = reach * (corner.slopes[0] + corner.cosine * corner.slopes[1])
            p.gradient = minus(minus(p.gradient, scaled(opening, q.unit)), scaled(lift_p, normal))
            q.gradient = plus(minus(q.gradient, scaled(opening, p.unit)), scaled(lift_q, normal))

    cdef void push_atoms(self, Lanes* f) noexcept nogil:
        """Only the part of a gradient that lies across its arm turns it."""
        cdef const Arm* arm
        cdef Py_ssize_t n
        for n in range(self.ends.shape[0]):
            arm = self.arms + n
            along = arm.tension - arm.inverse * dot(arm.gradient, arm.unit)
            slope = plus(scaled(along, arm.unit), scaled(arm.inverse, arm.gradient))
            add(f, self.ends[n, 0], slope)
            subtract(f, self.ends[n, 1], slope)
