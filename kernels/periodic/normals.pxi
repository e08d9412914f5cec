# Noise for one trajectory, drawn for many coordinates at once.

cdef enum:
    DRAWS = 16       # at a time
    MOST_LANES = 16  # of any instruction set


cdef void draw_normals(
    uint64_t key, uint64_t trajectory, uint64_t step, Py_ssize_t size, Twin* out
) noexcept nogil:
    """Each lane takes the numbers of a trajectory of its own, which no other trajectory takes."""
    cdef Lanes[4 * DRAWS] drawn
    cdef Py_ssize_t batch, n, length = 4 * DRAWS * LANES
    cdef Py_ssize_t batches = (size + length - 1) // length
    for batch in range(batches):
        fill_normals(key, trajectory * MOST_LANES, (step * batches + batch) * DRAWS, DRAWS, drawn)
        for n in range(min(length, size - batch * length)):
            out[batch * length + n] = twin((<const Real*>drawn)[n])


NORMALS_ADDRESS = <uintptr_t>draw_normals
