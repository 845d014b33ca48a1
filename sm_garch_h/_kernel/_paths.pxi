# Part of compiled.pyx: simulated paths, and their growth.

cdef check_paths(const double[:, ::1] lags, const double[:, ::1] state, size paths):
    require(lags.shape[0] == 3 and lags.shape[1] > 0, "lags must hold alpha, gamma and beta")
    require(state.shape[0] == paths, "state needs a row for each path")
    require(state.shape[1] == lags.shape[1], "state needs a column for each lag")


cdef inline double push(
    double* state, const double[:, ::1] lags, double w, double eps,
) noexcept nogil:
    """Move the state on by a row whose variance is w and innovation eps. Return its sum."""
    cdef size j, r = lags.shape[1]
    cdef double total = 0
    for j in range(r):
        state[j] = w * ((lags[0, j] + (eps < 0) * lags[1, j]) * eps * eps + lags[2, j]) + (
            state[j + 1] if j + 1 < r else 0
        )
        total += state[j]
    return total


def simulate(
    const double[:, ::1] lags, double[:, ::1] state, const double[::1] intercept,
    double[:, ::1] eps,
):
    cdef size i, k
    cdef double w
    check_paths(lags, state, eps.shape[0])
    require(intercept.shape[0] == eps.shape[1], "there must be an intercept for each step")
    with nogil:
        for i in range(eps.shape[0]):
            for k in range(eps.shape[1]):
                w = intercept[k] + state[i, 0]
                push(&state[i, 0], lags, w, eps[i, k])
                eps[i, k] = w


def growth(const double[:, ::1] lags, double[:, ::1] state, double[:, ::1] eps):
    cdef size i, k, j
    cdef double total
    check_paths(lags, state, eps.shape[0])
    with nogil:
        for i in range(eps.shape[0]):
            for k in range(eps.shape[1]):
                total = push(&state[i, 0], lags, state[i, 0], eps[i, k])
                eps[i, k] = total
                if total > 0:
                    for j in range(lags.shape[1]):
                        state[i, j] /= total
