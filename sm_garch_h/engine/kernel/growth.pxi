# Part of compiled.pyx: the growth of a disturbance. `growth.py` documents it.

def growth(
    const size[:, ::1] links, const double[::1] factors, const double[:, :, ::1] slopes,
    double[:, ::1] out,
):
    cdef size states = 1, depth = 1, path, i, k
    cdef double found, scale
    require(
        links.shape[1] == 4 and len(factors) == len(links)
        and slopes.shape[1] == len(out) and slopes.shape[2] == out.shape[1],
        "wrong shape",
    )
    for i in range(links.shape[0]):
        states, depth = max(states, links[i, 0] + 1, links[i, 2] + 1), max(depth, links[i, 1])
    # This holds the disturbance of each state at each lag from 0 on, and then zeros.
    cdef Workspace memory = Workspace()
    cdef Buffer ahead = memory.reserve(states * (depth + 2))
    with nogil:
        for path in range(out.shape[0]):
            fill(ahead + states, 1, states * depth)
            scale = 1.0 / (states * depth)
            for k in range(out.shape[1]):
                for i in range(states * (depth + 1)):
                    ahead[i] = scale * ahead[i + states]
                for i in range(links.shape[0]):
                    ahead[links[i, 1] * states + links[i, 0]] += (
                        factors[i] * slopes[links[i, 3], path, k] * ahead[links[i, 2]]
                    )
                found = 0
                for i in range(states * depth):
                    found += fabs(ahead[states + i])
                out[path, k], scale = found, 1 / found if found else 0
