# Part of compiled.pyx: exp and log on rows, in loops that the C compiler can vectorise. They are
# good to about one unit in the last place. Values near the limits of a float go to the C library.

cdef double LN2_HIGH = 6.93147180369123816490e-01, LN2_LOW = 1.90821492927058770002e-10
cdef double ROUNDER = 6755399441055744.0  # Adding it leaves the nearest integer in the last bits.


cdef cloned_void exp_rows(Buffer out, Values x, size n) noexcept nogil:
    cdef double shifted, whole, r, s, high = LN2_HIGH, low = LN2_LOW, rounder = ROUNDER
    cdef size k, far = 0
    for k in range(n):
        far += not fabs(x[k]) < 700
    for k in range(n):
        shifted = x[k] * 1.4426950408889634 + rounder
        whole = shifted - rounder
        r = (x[k] - whole * high) - whole * low
        s = r * r
        out[k] = from_bits((bits_of(shifted) + 1023) << 52) * (1 + (r + s * (
            (1. / 2 + r * (1. / 6)) + s * ((1. / 24 + r * (1. / 120)) + s * (
                (1. / 720 + r * (1. / 5040)) + s * ((1. / 40320 + r * (1. / 362880)) + s * (
                    (1. / 3628800 + r * (1. / 39916800))
                    + s * (1. / 479001600 + r * (1. / 6227020800.))
                ))
            ))
        )))
    for k in range(n if far else 0):
        if not fabs(x[k]) < 700:
            out[k] = exp(x[k])


cdef cloned_void log_rows(Buffer out, Values x, size n) noexcept nogil:
    cdef double whole, m, t, s, high = LN2_HIGH, low = LN2_LOW, rounder = ROUNDER
    cdef uint64_t exponent, offset = bits_of(1.0) - bits_of(0.7071067811865476)
    cdef size k, far = 0
    for k in range(n):
        far += not ((x[k] > 1e-300) & (x[k] < 1e300))
    for k in range(n):
        # x is 2^whole times m, with m within a factor √2 of 1. Its logarithm is 2 atanh(t).
        exponent = (bits_of(x[k]) + offset) >> 52
        whole = from_bits(bits_of(rounder) + exponent) - (rounder + 1023)
        m = from_bits(bits_of(x[k]) - ((exponent - 1023) << 52))
        t = (m - 1) / (m + 1)
        s = t * t
        out[k] = whole * high + (2 * t + (whole * low + t * s * (
            2. / 3 + s * (2. / 5 + s * (2. / 7 + s * (2. / 9 + s * (2. / 11 + s * (
                2. / 13 + s * (2. / 15 + s * (2. / 17 + s * (2. / 19 + s * (2. / 21))))
            )))))
        )))
    for k in range(n if far else 0):
        if not 1e-300 < x[k] < 1e300:
            out[k] = log(x[k])
