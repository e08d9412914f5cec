"""The coupled double well in NumPy, JAX and numba, doing the work of hpcdyn's three jobs.

`verlet` and `langevin` take such steps, and keep every coordinate of each frame.
`rate` makes a starting point by one hybrid Monte Carlo move, skews the slow momentum, takes Verlet
steps, and sums the weights in the product state at each frame. Arrays are shaped
[coordinate][trajectory]. The expert's numba is vectorised across tiles of trajectories.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numba
import numpy as np

jax.config.update("jax_enable_x64", True)

A, B, GAMMA, BETA, DT, FRICTION, SKEW = 500.0, 2.0, 10.0, 8.0, 0.01, 1.0, 2.0
KEPT = np.exp(-FRICTION * DT)
SPREAD = np.sqrt((1 - KEPT**2) / BETA)
SPACING, RATE_FRAMES, RATE_INTERVAL = 64, 40, 5
SAMPLE_FRAMES, INTERVALS = 20, {"verlet": 1000, "langevin": 100}
STEPS = {"rate": SPACING + RATE_FRAMES * RATE_INTERVAL} | {
    kind: SAMPLE_FRAMES * interval for kind, interval in INTERVALS.items()
}
TILE = 128


def forces(xp, q):
    stretch, y = q[:-1] - GAMMA / A * q[-1], q[-1]
    slow = 2 * GAMMA * stretch.sum(axis=0) - 2 * y * (y - B) * (2 * y - B)
    return xp.concatenate([-2 * A * stretch, slow[None]])


def energy(q, v):
    fast = A * ((q[:-1] - GAMMA / A * q[-1]) ** 2).sum(axis=0)
    return fast + (q[-1] * (q[-1] - B)) ** 2 + 0.5 * (v**2).sum(axis=0)


def step(xp, q, v, f, noise=None):
    v = v + 0.5 * DT * f
    if noise is None:
        q = q + DT * v
    else:
        stirred = KEPT * v + SPREAD * noise
        q, v = q + 0.5 * DT * (v + stirred), stirred
    f = forces(xp, q)
    return q, v + 0.5 * DT * f, f


def numpy_sample(q, interval, langevin):
    rng = np.random.default_rng(0)
    state, series = (q, rng.normal(0, BETA**-0.5, q.shape), forces(np, q)), []
    for _ in range(SAMPLE_FRAMES):
        for _ in range(interval):
            state = step(np, *state, rng.standard_normal(q.shape) if langevin else None)
        series.append(state[0])
    return series


def numpy_rate(q):
    def verlet(state, steps):
        for _ in range(steps):
            state = step(np, *state)
        return state

    rng = np.random.default_rng(0)
    trial, v = rng.normal(0, BETA**-0.5, (2, *q.shape))
    moved, speed, _ = verlet((q, trial, forces(np, q)), SPACING)
    passed = BETA * (energy(moved, speed) - energy(q, trial)) < rng.exponential(size=q.shape[1])
    q = np.where(passed & (moved[-1] < 1), moved, q)
    weights = np.exp(-0.5 * BETA * v[-1] ** 2 * (SKEW - 1))
    v[-1] *= SKEW**0.5
    state, sums = (q, v, forces(np, q)), []
    for _ in range(RATE_FRAMES):
        state = verlet(state, RATE_INTERVAL)
        sums.append(weights @ (state[0][-1] > 1))
    return np.array(sums) / weights.sum()


@partial(jax.jit, static_argnums=(1, 2))
def jax_sample(q, interval, langevin):
    def advance(state, key):
        return step(jnp, *state, jax.random.normal(key, q.shape) if langevin else None), None

    def frame(state, key):
        state, _ = jax.lax.scan(advance, state, jax.random.split(key, interval))
        return state, state[0]

    keys = jax.random.split(jax.random.key(0), SAMPLE_FRAMES + 1)
    v = jax.random.normal(keys[0], q.shape) * BETA**-0.5
    return jax.lax.scan(frame, (q, v, forces(jnp, q)), keys[1:])[1]


@jax.jit
def _jax_rate(q, key):
    def verlet(state, steps):
        return jax.lax.fori_loop(0, steps, lambda _, state: step(jnp, *state), state)

    def frame(state, _):
        state = verlet(state, RATE_INTERVAL)
        return state, weights @ (state[0][-1] > 1)

    keys = jax.random.split(key)
    trial, v = jax.random.normal(keys[0], (2, *q.shape)) * BETA**-0.5
    moved, speed, _ = verlet((q, trial, forces(jnp, q)), SPACING)
    allowed = jax.random.exponential(keys[1], q.shape[1:])
    passed = BETA * (energy(moved, speed) - energy(q, trial)) < allowed
    q = jnp.where(passed & (moved[-1] < 1), moved, q)
    weights = jnp.exp(-0.5 * BETA * v[-1] ** 2 * (SKEW - 1))
    state = q, v.at[-1].multiply(SKEW**0.5), forces(jnp, q)
    return jax.lax.scan(frame, state, length=RATE_FRAMES)[1] / weights.sum()


def jax_rate(q):
    return _jax_rate(q, jax.random.key(0))


@numba.njit(fastmath=True, inline="always")
def fill_forces(q, f):
    y = q[-1]
    f[-1] = -2 * y * (y - B) * (2 * y - B)
    for i in range(len(q) - 1):
        stretch = q[i] - GAMMA / A * y
        f[i] = -2 * A * stretch
        f[-1] += 2 * GAMMA * stretch


@numba.njit(fastmath=True, inline="always")
def one_energy(q, v):
    total = (q[-1] * (q[-1] - B)) ** 2 + 0.5 * v[-1] ** 2
    for i in range(len(q) - 1):
        total += A * (q[i] - GAMMA / A * q[-1]) ** 2 + 0.5 * v[i] ** 2
    return total


@numba.njit(fastmath=True, inline="always")
def one_trajectory(q, v, f, steps, rng, langevin):
    fill_forces(q, f)
    for _ in range(steps):
        for i in range(len(q)):
            kicked = v[i] + 0.5 * DT * f[i]
            v[i] = KEPT * kicked + SPREAD * rng.standard_normal() if langevin else kicked
            q[i] += 0.5 * DT * (kicked + v[i])
        fill_forces(q, f)
        for i in range(len(q)):
            v[i] += 0.5 * DT * f[i]


@numba.njit(fastmath=True)
def numba_sample(starts, interval, langevin, rng):
    size, count = starts.shape
    series, f = np.empty((count, SAMPLE_FRAMES, size)), np.empty(size)
    for k in range(count):
        q, v = starts[:, k].copy(), rng.normal(0, BETA**-0.5, size)
        for frame in range(SAMPLE_FRAMES):
            one_trajectory(q, v, f, interval, rng, langevin)
            series[k, frame] = q
    return series


@numba.njit(fastmath=True)
def numba_rate(starts, rng):
    size, count = starts.shape
    sums, total, f = np.zeros(RATE_FRAMES), 0.0, np.empty(size)
    for k in range(count):
        q, v = starts[:, k].copy(), rng.normal(0, BETA**-0.5, size)
        before = one_energy(q, v)
        one_trajectory(q, v, f, SPACING, rng, False)
        if q[-1] >= 1 or BETA * (one_energy(q, v) - before) > rng.exponential():
            q[:] = starts[:, k]
        v = rng.normal(0, BETA**-0.5, size)
        weight = np.exp(-0.5 * BETA * v[-1] ** 2 * (SKEW - 1))
        v[-1] *= SKEW**0.5
        total += weight
        for frame in range(RATE_FRAMES):
            one_trajectory(q, v, f, RATE_INTERVAL, rng, False)
            sums[frame] += weight * (q[-1] > 1)
    return sums / total


@numba.njit(fastmath=True)
def tile_steps(q, v, steps, langevin, rng):
    """Leapfrog on a tile that stays in the cache, with the trajectories innermost."""
    last, slow = len(q) - 1, np.empty(TILE)
    y, kept = q[last], KEPT if langevin else 1.0
    noise = np.zeros(q.shape)
    for _ in range(steps):
        if langevin:
            noise = rng.standard_normal(q.shape)
        for k in range(TILE):
            slow[k] = -2 * y[k] * (y[k] - B) * (2 * y[k] - B)
        for i in range(last):
            x, u, z = q[i], v[i], noise[i]
            for k in range(TILE):
                stretch = x[k] - GAMMA / A * y[k]
                slow[k] += 2 * GAMMA * stretch
                kicked = u[k] - 2 * A * DT * stretch
                u[k] = kept * kicked + SPREAD * z[k]
                x[k] += 0.5 * DT * (kicked + u[k])
        u, z = v[last], noise[last]
        for k in range(TILE):
            kicked = u[k] + DT * slow[k]
            u[k] = kept * kicked + SPREAD * z[k]
            y[k] += 0.5 * DT * (kicked + u[k])


@numba.njit(fastmath=True)
def expert_sample(starts, interval, langevin, rng):
    size, count = starts.shape
    series = np.empty((count // TILE, SAMPLE_FRAMES, size, TILE))
    for tile in range(count // TILE):
        q = starts[:, tile * TILE : (tile + 1) * TILE].copy()
        v = rng.normal(0, BETA**-0.5, q.shape)
        for frame in range(SAMPLE_FRAMES):
            tile_steps(q, v, interval, langevin, rng)
            series[tile, frame] = q
    return series


def samplers(kind):
    plan = INTERVALS[kind], kind == "langevin"
    return {
        "NumPy": lambda q: numpy_sample(q, *plan),
        "numba": lambda q: numba_sample(q, *plan, np.random.default_rng(0)),
        "JAX": lambda q: jax_sample(q, *plan).block_until_ready(),
        "expert": lambda q: expert_sample(q, *plan, np.random.default_rng(0)),
    }


PEERS = {kind: samplers(kind) for kind in INTERVALS} | {
    "rate": {
        "NumPy": numpy_rate,
        "numba": lambda q: numba_rate(q, np.random.default_rng(0)),
        "JAX": lambda q: jax_rate(q).block_until_ready(),
    }
}
