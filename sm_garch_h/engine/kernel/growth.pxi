# Part of compiled.pyx: the growth of a disturbance. `growth.py` documents it.

def growth(
    const size[:, ::1] links, const double[::1] factors, const double[:, :, ::1] slopes,
    double[:, ::1] out,
):
    cdef size states = 1, depth = 1, path, i, k, s
    cdef double found, scale
    require(links.shape[1] == 4 and factors.shape[0] == links.shape[0], "each link needs a factor")
    require(slopes.shape[1] == out.shape[0] and slopes.shape[2] == out.shape[1], "wrong shape")
    for i in range(links.shape[0]):
        states, depth = max(states, links[i, 0] + 1, links[i, 2] + 1), max(depth, links[i, 1])
    cdef Workspace memory = Workspace()
    cdef Buffer now = memory.reserve(states), ahead = memory.reserve(states * depth)
    with nogil:
        for path in range(out.shape[0]):
            fill(ahead, 1.0 / (states * depth), states * depth)
            for k in range(out.shape[1]):
                for s in range(states):
                    now[s] = ahead[s * depth]
                    for i in range(s * depth, (s + 1) * depth - 1):
                        ahead[i] = ahead[i + 1]
                    ahead[(s + 1) * depth - 1] = 0
                for i in range(links.shape[0]):
                    ahead[links[i, 0] * depth + links[i, 1] - 1] += (
                        factors[i] * slopes[links[i, 3], path, k] * now[links[i, 2]]
                    )
                found = 0
                for i in range(states * depth):
                    found += fabs(ahead[i])
                out[path, k], scale = found, 1 / found if found else 0
                for i in range(states * depth):
                    ahead[i] *= scale
