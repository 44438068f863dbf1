"""How an isotropic phase relaxes: Prony terms, and their shift with temperature."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from moduli.errors import Array, InputError, number, numbers
from moduli.materials.relaxation.master_curve import MasterCurve
from moduli.materials.relaxation.shifting import DRIFT


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Rows (share of the instantaneous modulus, time) for `shear` and for `bulk`.

    One that was fitted has its measured `curve`, the `band` of frequencies that this covers, and
    the `misfit` of its whole modulus there.
    """

    shear: Array
    bulk: Array
    wlf: Array | None = None
    band: tuple[float, float] | None = None
    misfit: float = 0.0
    curve: MasterCurve | None = None

    @classmethod
    def of(cls, shear: ArrayLike, bulk: ArrayLike, wlf: ArrayLike | None) -> "Relaxation":
        tables = []
        for name, given in (("shear", shear), ("bulk", bulk)):
            terms = np.zeros((0, 2))
            if given is not None and len(np.atleast_1d(np.array(given, dtype=object))):
                terms = numbers(f"{name}, as rows of (share, time),", given, (-1, 2))
            if (terms[:, 0] < 0).any() or (terms[:, 1] <= 0).any() or terms[:, 0].sum() >= 1:
                raise InputError(
                    f"The Prony terms of {name} need times above 0, and shares of the "
                    "instantaneous modulus that add up to less than 1."
                )
            tables.append(terms[terms[:, 0] > 0])
        shift = None if wlf is None else numbers("wlf, as (T0, C1, C2),", wlf, (3,))
        if shift is not None and shift[1:].min() <= 0:
            raise InputError("C1 and C2 of wlf = (T0, C1, C2) must be above 0.")
        return cls(tables[0], tables[1], shift)

    @property
    def reference(self) -> float | None:
        """The temperature at which its times hold as they are given, if that is known."""
        if self.wlf is not None:
            return float(self.wlf[0])
        if self.curve is None:
            return None
        return self.curve.shifts.reference if self.curve.shifts else self.curve.temperature

    def shift(self, temperature: float | None) -> float:
        """The factor on all times. With no temperature, they are as given."""
        if temperature is None:
            return 1.0
        if self.wlf is None:
            if self.reference is not None and abs(temperature - self.reference) > DRIFT:
                raise InputError(
                    f"A phase's curve was measured at {self.reference:.4g}, and nothing shifts it "
                    f"to {temperature:g}. Give it wlf=(T0, C1, C2), or sweeps at more temperatures."
                )
            return 1.0
        reference, first, second = self.wlf
        above = number("temperature", temperature) - reference
        if second + above <= 0 or -first * above / (second + above) > 100:
            raise InputError(
                f"The WLF shift has no meaning at {temperature:g}, so near T0 - C2 = "
                f"{reference - second:g} or below it. There the phase is glassy: use homogenize."
            )
        return float(10 ** (-first * above / (second + above)))


def left_at(terms: Array, omega: Array) -> Array:
    """The complex modulus over the instantaneous one, for time going as exp(i omega t)."""
    phase = 1j * np.multiply.outer(omega, terms[:, 1])
    return (1 - terms[:, 0].sum()) + (phase / (1 + phase)) @ terms[:, 0]
