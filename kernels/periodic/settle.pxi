# Rigid water.

cdef class Settle(KernelObject):
    """SETTLE, with a lane for each water.

    It is the exact solution of SHAKE and RATTLE for a rigid triangle. A row of ``atoms`` is an
    oxygen and two hydrogens. ``side`` is the length of O-H, and ``base`` that of H-H, in nm. Only
    differences within a water, and corrections, are rounded to this module's precision.
    """

    cdef const int[:, ::1] rows_of_atoms
    cdef int count
    cdef Real share, recoil    # a hydrogen's mass over the water's, and over the oxygen's
    cdef Real apex, foot, half  # from the centre of mass to O and to H-H, and half of H-H
    cdef Real[3][3] response   # the impulses along O-H1, O-H2 and H1-H2 that undo their stretching

    def __init__(self, atoms, double oxygen_mass, double hydrogen_mass, double side, double base):
        self.count = len(atoms)
        padding = (0, spare_lanes(self.count)), (0, 0)
        self.rows_of_atoms = integers(3 * np.pad(atoms, padding, "edge"))
        self.share = share = hydrogen_mass / (oxygen_mass + 2 * hydrogen_mass)
        self.recoil = recoil = hydrogen_mass / oxygen_mass
        height = sqrt(side * side - base * base / 4)
        self.apex, self.foot, self.half = 2 * share * height, (1 - 2 * share) * height, base / 2
        ends = np.array([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]])
        bonds = ends @ np.array([[0, height], [-base / 2, 0], [base / 2, 0]])
        self.response = -np.linalg.inv((ends * [recoil, 1, 1]) @ ends.T * (bonds @ bonds.T))

    @property
    def addresses(self):
        return <uintptr_t>project_waters, <uintptr_t>restore_waters

    cdef inline void read_arms(self, const Twin* x, int first, Vector* arms) noexcept nogil:
        """From each oxygen to its two hydrogens."""
        cdef Real[2][3][LANES] parts
        cdef const int* rows
        cdef int lane, arm, axis
        for lane in range(LANES):
            rows = &self.rows_of_atoms[first + lane, 0]
            for arm in range(2):
                for axis in range(3):
                    parts[arm][axis][lane] = (
                        one_of(x[rows[arm + 1] + axis]) - one_of(x[rows[0] + axis])
                    )
        memcpy(arms, parts, sizeof(parts))

    cdef inline void displace(
        self, int first, Vector b, Vector c, Twin* rows, Twin* speeds, double rate
    ) noexcept nogil:
        """Move the hydrogens by b and c, and the oxygen so that the centre of mass stays."""
        cdef Vector[3] moves
        cdef const Real* parts = <const Real*>moves
        cdef Py_ssize_t lane, site, axis, row
        moves[0], moves[1], moves[2] = scaled(splat(-self.recoil), plus(b, c)), b, c
        for lane in range(min(self.count - first, <int>LANES)):
            for site in range(3):
                row = self.rows_of_atoms[first + lane, site]
                for axis in range(3):
                    move = twin(parts[(3 * site + axis) * LANES + lane])
                    rows[row + axis] += move
                    if speeds != NULL:
                        speeds[row + axis] += twin(rate) * move

    cdef void project(self, const Twin* x, Twin* v) noexcept nogil:
        cdef Vector[2] arms, speeds
        cdef int first = 0
        while first < self.count:
            self.read_arms(x, first, arms)
            self.read_arms(v, first, speeds)
            base = minus(arms[1], arms[0])
            stretching = vector(
                dot(arms[0], speeds[0]), dot(arms[1], speeds[1]),
                dot(base, minus(speeds[1], speeds[0])),
            )
            across = scaled(dot(constant(self.response[2]), stretching), base)
            self.displace(
                first,
                minus(scaled(dot(constant(self.response[0]), stretching), arms[0]), across),
                plus(scaled(dot(constant(self.response[1]), stretching), arms[1]), across),
                v, NULL, 0,
            )
            first += LANES

    cdef void restore(self, const Twin* before, Twin* x, Twin* v, double rate) noexcept nogil:
        """Three turns of the ideal water, in a frame whose z is normal to it before the step."""
        cdef Vector[2] old, new
        cdef int first = 0
        one, apex, foot, half = splat(1), splat(self.apex), splat(self.foot), splat(self.half)
        while first < self.count:
            self.read_arms(before, first, old)
            self.read_arms(x, first, new)
            a = scaled(splat(-self.share), plus(new[0], new[1]))
            z_axis = normalised(cross(old[0], old[1]))
            x_axis = normalised(cross(a, z_axis))
            y_axis = cross(z_axis, x_axis)
            b0, c0 = seen(old[0], x_axis, y_axis, z_axis), seen(old[1], x_axis, y_axis, z_axis)
            b1 = seen(plus(a, new[0]), x_axis, y_axis, z_axis)
            c1 = seen(plus(a, new[1]), x_axis, y_axis, z_axis)

            sin_phi = dot(a, z_axis) / apex
            cos_phi = square_root(one - sin_phi * sin_phi)
            sin_psi = (b1.z - c1.z) / ((half + half) * cos_phi)
            xb = -half * square_root(one - sin_psi * sin_psi)
            yb = -foot * cos_phi - half * sin_psi * sin_phi
            yc = -foot * cos_phi + half * sin_psi * sin_phi

            alpha = xb * (b0.x - c0.x) + b0.y * yb + c0.y * yc
            beta = xb * (c0.y - b0.y) + b0.x * yb + c0.x * yc
            gamma = b0.x * b1.y - b1.x * b0.y + c0.x * c1.y - c1.x * c0.y
            norm = alpha * alpha + beta * beta
            sine = (alpha * gamma - beta * square_root(norm - gamma * gamma)) / norm
            cosine = square_root(one - sine * sine)
            self.displace(
                first,
                plus(
                    scaled(xb * cosine - yb * sine - b1.x, x_axis),
                    scaled(xb * sine + yb * cosine - b1.y, y_axis),
                ),
                plus(
                    scaled(-xb * cosine - yc * sine - c1.x, x_axis),
                    scaled(yc * cosine - xb * sine - c1.y, y_axis),
                ),
                x, v, rate,
            )
            first += LANES


cdef inline Vector normalised(Vector a) noexcept nogil:
    return scaled(rsqrt(dot(a, a)), a)


cdef inline Vector seen(Vector a, Vector x_axis, Vector y_axis, Vector z_axis) noexcept nogil:
    return vector(dot(a, x_axis), dot(a, y_axis), dot(a, z_axis))


cdef void project_waters(void* owner, const Twin* x, Twin* v) noexcept nogil:
    (<Settle>owner).project(x, v)


cdef void restore_waters(
    void* owner, const Twin* before, Twin* x, Twin* v, double rate
) noexcept nogil:
    (<Settle>owner).restore(before, x, v, rate)
