"""Draw five h's, and how hard an innovation pulls on the estimate under each, as hs.png."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from sm_garch_h import Gaussian, Laplace, Logistic, SkewT, StudentT, scale_factor

HS = [Gaussian(), Logistic(), Laplace(), StudentT(5), SkewT(5, -0.3)]

z = np.linspace(-6, 6, 601)
fig, (shape, pull) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for h in HS:
    d = scale_factor(h, stats.norm())  # So that all are drawn for the same innovations.
    shape.semilogy(z, h(z / d) / d, label=h.name)
    pull.plot(z, -h.g1(z / d))
shape.set(title="h", ylim=(1e-4, 1))
pull.set(title="The pull on the variance", ylim=(-2, 15))
for ax in (shape, pull):
    ax.set_xlabel("innovation, in standard deviations")
    ax.spines[["top", "right"]].set_visible(False)
fig.legend(loc="outside right center", frameon=False)
fig.savefig("hs.png", dpi=100)
print(f"Drew {len(HS)} h's.")
