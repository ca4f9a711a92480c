"""The eight kinds of measurement in Table 3 of Zeng, Liu, Zou and Yuan, which Yin and Liu use too.

Their sums are plain ones, and so differ from BSM1's `COD`, `BOD5` and `TSS` in `streams`.
"""

import numpy as np

from neuroobs.signals import COMPONENTS, Array


def _sum_of(*components: str) -> Array:
    weights = np.array([float(name in components) for name in COMPONENTS])
    weights.flags.writeable = False
    return weights


MEASUREMENT_KINDS: dict[str, Array] = {
    "S_O": _sum_of("S_O"),
    "S_ALK": _sum_of("S_ALK"),
    "S_NH": _sum_of("S_NH"),
    "S_NO": _sum_of("S_NO"),
    "COD": _sum_of("S_I", "S_S", "X_S", "X_I", "X_BH", "X_BA"),
    "COD_f": _sum_of("S_I", "S_S"),
    "BOD": _sum_of("S_S", "X_S"),
    "TSS": _sum_of("X_I", "X_S", "X_BH", "X_BA", "X_P", "X_ND"),
}
"""Each kind's weights on the 13 components, in the table's order."""
