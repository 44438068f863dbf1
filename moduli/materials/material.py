"""A validated phase."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from moduli import voigt
from moduli.description.constants import constants_table
from moduli.description.markup import Described
from moduli.description.parts import Section
from moduli.errors import (
    NO_SHEAR,
    AccuracyWarning,
    Array,
    InputError,
    number,
    numbers,
    shear_modulus,
    whole,
)
from moduli.materials.laws import Law, OwnLaw, Update
from moduli.materials.plasticity import Plasticity
from moduli.materials.relaxation.prony import Relaxation
from moduli.materials.relaxation.prony_fit import dynamic_curve, fitted, relaxation_curve
from moduli.materials.scales import SmallerScale
from moduli.materials.strength import Strength
from moduli.materials.tensile_test import hardening_of
from moduli.tensors import FREE_STRAINS, Tensors, headline

_SHEAR = np.diag([2.0, 2, 2, 1, 1, 1])


@dataclass(frozen=True, eq=False, repr=False)
class Material(Tensors, Described):
    """One phase of a composite. Build it with one of the class methods.

    `alpha` (thermal expansion) and `conductivity` each take a number, three values along the
    axes 1, 2, 3, or a symmetric 3x3.

    >>> round(Material.isotropic(E=1200, nu=0.25).bulk)
    960
    """

    relaxation: Relaxation | None = None  # of a viscoelastic phase
    is_rotated: bool = False  # so that its axes are taken to be meant as they lie
    law: Law | None = None  # of an inelastic phase, for `stress_strain`
    strength: Strength | None = None  # for `first_failure`
    turn: Array = field(default_factory=lambda: np.eye(3))  # its own axes, as columns
    density: float | None = None
    fibre_axis: int | None = None  # the one along which its fibres lie, if that is known
    smaller_scale: SmallerScale | None = None  # if it is a result

    @classmethod
    def from_stiffness(
        cls,
        C: ArrayLike,
        *,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        density: float | None = None,
    ) -> "Material":
        """From a 6x6 stiffness, or a planar 3x3 (11, 22, 12). Engineering shear."""
        stiffness = numbers("The stiffness", C, (3, 3), (6, 6))
        shears = np.diag(stiffness)[3 if len(stiffness) == 6 else 2 :]
        if not shears.all():
            raise InputError(
                f"The stiffness is not positive definite: a shear modulus is 0. {NO_SHEAR}"
            )
        return cls._of(_definite("The stiffness", stiffness), alpha, conductivity).with_density(
            density
        )

    @classmethod
    def _of(
        cls, stiffness: Array, alpha: ArrayLike | None, conductivity: ArrayLike | None
    ) -> "Material":
        """From a stiffness that is known to be positive definite."""
        tensors = {"plane_strain": stiffness}
        if len(stiffness) == 6:
            tensors = {
                "plane_strain": voigt.part(stiffness, voigt.IN_PLANE),
                "stiffness": stiffness,
            }
        if alpha is not None:
            if len(stiffness) == 3:
                raise InputError("alpha needs the third direction: give a 6x6 instead of a 3x3.")
            tensors["thermal_expansion"] = _second_order("alpha", alpha)
        if conductivity is not None:
            tensors["conductivity"] = _conductivity(conductivity)
        return cls(tensors)

    @classmethod
    def from_compliance(
        cls,
        S: ArrayLike,
        *,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        density: float | None = None,
    ) -> "Material":
        """From a 6x6 compliance, or the inverse of a planar 3x3. Engineering shear."""
        compliance = _definite("The compliance", numbers("The compliance", S, (3, 3), (6, 6)))
        stiffness = voigt.symmetric(np.linalg.inv(compliance))
        return cls.from_stiffness(
            stiffness, alpha=alpha, conductivity=conductivity, density=density
        )

    @classmethod
    def isotropic(
        cls,
        E: float,
        nu: float,
        *,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        density: float | None = None,
    ) -> "Material":
        """From Young's modulus and Poisson's ratio."""
        if number("nu", nu) == 0.5:
            raise InputError("nu = 0.5 makes the bulk modulus infinite. Use 0.4999 instead.")
        if number("E", E) == 0:
            raise InputError(f"E must be above 0, not 0. {NO_SHEAR}")
        E = number("E", E, above=0)
        nu = number("nu", nu, above=-1, below=0.5)
        shear = E / (2 * (1 + nu))
        stiffness = shear * _SHEAR
        stiffness[:3, :3] += 2 * shear * nu / (1 - 2 * nu)
        if -0.99 < nu < 0.4999 and 1e-100 < E < 1e100:  # a grey law makes thousands, so be quick
            return cls._of(stiffness, alpha, conductivity).with_density(density)
        return cls.from_stiffness(
            stiffness, alpha=alpha, conductivity=conductivity, density=density
        )

    @classmethod
    def transversely_isotropic(
        cls,
        *,
        E_axial: float,
        E_transverse: float,
        G_axial: float,
        nu_axial: float,
        nu_transverse: float | None = None,
        G_transverse: float | None = None,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        density: float | None = None,
    ) -> "Material":
        """A fibre along axis 3. `nu_axial` is nu31, the contraction under axial stress.

        Give one of `nu_transverse` and `G_transverse`. `alpha` and `conductivity` may be two
        values, as a data sheet has them: along the fibre, and across it.
        """
        E_transverse = number("E_transverse", E_transverse, above=0)
        if (nu_transverse is None) == (G_transverse is None):
            raise InputError("Give exactly one of nu_transverse and G_transverse.")
        if G_transverse is not None:
            shear = number("G_transverse", G_transverse, above=E_transverse / 4)
            nu_transverse = E_transverse / (2 * shear) - 1
        nu_transverse = number("nu_transverse", nu_transverse, above=-1, below=1)
        fibre = cls.orthotropic(
            E1=E_transverse,
            E2=E_transverse,
            E3=number("E_axial", E_axial, above=0),
            G23=shear_modulus("G_axial", G_axial),
            G13=G_axial,
            G12=E_transverse / (2 * (1 + nu_transverse)),
            nu12=nu_transverse,
            nu31=number("nu_axial", nu_axial),
            nu32=nu_axial,
            alpha=_axial_last(alpha),
            conductivity=_axial_last(conductivity),
            density=density,
        )
        return replace(fibre, fibre_axis=3)

    @classmethod
    def lamina(
        cls,
        *,
        E1: float,
        E2: float,
        G12: float,
        nu12: float,
        G23: float | None = None,
        nu23: float | None = None,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        density: float | None = None,
    ) -> "Material":
        """A ply or a fibre as its data sheet has it: along axis 1, and isotropic across that.

        Give one of `G23` and `nu23`. `alpha` and `conductivity` are one value, or two: along and
        across. As the fibre of a 2D cell, take its `with_axis(3)`.
        """
        if (G23 is None) == (nu23 is None):
            raise InputError(
                "Give exactly one of G23 and nu23. A laminate's A, B and D do not depend on them."
            )
        for name, value in (("alpha", alpha), ("conductivity", conductivity)):
            if value is not None:
                numbers(f"{name}, along and across,", value, (), (2,))
        young = number("E2", E2, above=0)
        fibre = cls.transversely_isotropic(
            E_axial=number("E1", E1, above=0),
            E_transverse=young,
            G_axial=shear_modulus("G12", G12),
            nu_axial=number("nu12", nu12),
            nu_transverse=None if nu23 is None else number("nu23", nu23, above=-1, below=1),
            G_transverse=None if G23 is None else number("G23", G23, above=young / 4),
            alpha=alpha,
            conductivity=conductivity,
            density=density,
        )
        return fibre.with_axis(1)

    @classmethod
    def orthotropic(
        cls,
        *,
        E1: float,
        E2: float,
        E3: float,
        G23: float,
        G13: float,
        G12: float,
        nu12: float,
        nu13: float | None = None,
        nu23: float | None = None,
        nu31: float | None = None,
        nu32: float | None = None,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        density: float | None = None,
    ) -> "Material":
        """nu_ij is -e_j / e_i under stress along i. Give nu13 or nu31, and nu23 or nu32."""
        young = [number(f"E{axis}", E, above=0) for axis, E in enumerate((E1, E2, E3), 1)]
        shear = [shear_modulus("G23", G23), shear_modulus("G13", G13), shear_modulus("G12", G12)]
        S = np.diag(1 / np.array(young + shear))
        for i, j, forward, backward in ((0, 1, nu12, None), (0, 2, nu13, nu31), (1, 2, nu23, nu32)):
            if (forward is None) == (backward is None):
                raise InputError(f"Give exactly one of nu{i + 1}{j + 1} and nu{j + 1}{i + 1}.")
            if forward is None:
                i, j, forward = j, i, backward
            S[i, j] = S[j, i] = -number(f"nu{i + 1}{j + 1}", forward) * S[i, i]
        return cls.from_compliance(S, alpha=alpha, conductivity=conductivity, density=density)

    @classmethod
    def cubic(
        cls,
        C11: float,
        C12: float,
        C44: float,
        *,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        density: float | None = None,
    ) -> "Material":
        """A cubic crystal with its edges along the axes."""
        stiffness = np.diag(
            [number("C11", C11) - number("C12", C12)] * 3 + [number("C44", C44)] * 3
        )
        stiffness[:3, :3] += C12
        return cls.from_stiffness(
            stiffness, alpha=alpha, conductivity=conductivity, density=density
        )

    @classmethod
    def planar(cls, K: float, G: float, *, conductivity: ArrayLike | None = None) -> "Material":
        """From the plane bulk and shear moduli alone, with no third direction."""
        stiffness = voigt.planar_stiffness(number("K", K, above=0), shear_modulus("G", G))
        return cls.from_stiffness(stiffness, conductivity=conductivity)

    @classmethod
    def conductor(cls, k: ArrayLike) -> "Material":
        """A phase with a conductivity or a diffusivity alone, which may be 0.

        A cell with such a phase is solved for transport, and not for its stiffness.
        """
        return cls({"conductivity": _conductivity(k)})

    @classmethod
    def void(cls, *, conductivity: ArrayLike = 0) -> "Material":
        """A pore: it carries no load. Give the `conductivity` of a gas or a liquid in it."""
        sizes = {"plane_strain": 3, "stiffness": 6, "thermal_expansion": 3}
        tensors = {name: np.zeros((size, size)) for name, size in sizes.items()}
        return cls(tensors | {"conductivity": _conductivity(conductivity)})

    @classmethod
    def viscoelastic(
        cls,
        E: float,
        nu: float,
        *,
        shear: ArrayLike = (),
        bulk: ArrayLike = (),
        wlf: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        density: float | None = None,
    ) -> "Material":
        """An isotropic polymer, by its instantaneous E and nu and Prony terms, as in Abaqus.

        `shear` has rows (g, tau) for G(t) = G0 (1 - sum of g (1 - exp(-t / tau))), and `bulk` the
        same for K. `wlf` is (T0, C1, C2): at T, times are 10^(-C1 (T - T0) / (C2 + T - T0)) as
        long. `homogenize` takes the instantaneous moduli, and `viscoelastic` all of it.
        """
        glassy = cls.isotropic(E, nu, alpha=alpha, conductivity=conductivity, density=density)
        return replace(glassy, relaxation=Relaxation.of(shear, bulk, wlf))

    @classmethod
    def from_master_curve(
        cls,
        omega: ArrayLike,
        storage: ArrayLike,
        loss: ArrayLike,
        *,
        modulus: str = "E",
        nu: float | None = None,
        bulk_modulus: float | None = None,
        wlf: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        temperatures: ArrayLike | None = None,
        reference: float | None = None,
    ) -> "Material":
        """A viscoelastic phase, by a Prony series fitted to measured storage and loss moduli.

        `omega` is in radians per unit of time, and `modulus` is "E" or "G". Give the one of `nu`
        and `bulk_modulus` that stays constant: for a polymer that is more nearly the bulk modulus.
        With the `temperatures` of the rows, their sweeps are shifted into one curve at the
        `reference`, by default the middle one, and give WLF constants. A given `wlf` shifts them.
        """
        curve = dynamic_curve(omega, storage, loss, modulus)
        found = fitted(curve, nu, bulk_modulus, wlf, temperatures, reference)
        return cls._relaxing(*found, alpha, conductivity)

    @classmethod
    def from_relaxation_curve(
        cls,
        time: ArrayLike,
        relaxation: ArrayLike,
        *,
        modulus: str,
        nu: float | None = None,
        bulk_modulus: float | None = None,
        wlf: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        conductivity: ArrayLike | None = None,
        temperatures: ArrayLike | None = None,
        reference: float | None = None,
    ) -> "Material":
        """As `from_master_curve`, from the modulus at each time after a step of strain."""
        curve = relaxation_curve(time, relaxation, modulus)
        found = fitted(curve, nu, bulk_modulus, wlf, temperatures, reference)
        return cls._relaxing(*found, alpha, conductivity)

    @classmethod
    def _relaxing(
        cls,
        G: float,
        K: float,
        relaxation: Relaxation,
        alpha: ArrayLike | None,
        conductivity: ArrayLike | None,
    ) -> "Material":
        young = 9 * K * G / (3 * K + G)
        poisson = (3 * K - 2 * G) / (6 * K + 2 * G)
        glassy = cls.isotropic(young, poisson, alpha=alpha, conductivity=conductivity)
        return replace(glassy, relaxation=relaxation)

    @property
    def is_void(self) -> bool:
        """Whether it has a stiffness of zero."""
        return self.has("plane_strain") and not self.tensors["plane_strain"].any()

    def with_density(self, density: float | None) -> "Material":
        """The material with a mass for each unit of volume. A void has none unless given."""
        if density is None and self.density is None:
            return self
        inner = self.smaller_scale
        if inner is not None:  # the new one is not in a result's unit
            inner = replace(inner, units={k: x for k, x in inner.units.items() if k != "density"})
        own = None if density is None else number("density", density, 0)
        return replace(self, density=own, smaller_scale=inner)

    def with_axis(self, axis: int, of: int | None = None) -> "Material":
        """The same with its axes renumbered cyclically, so that axis `of` becomes `axis`.

        By default that is its `fibre_axis`, or else 3. So `with_axis(1)` lays a fibre along 1, as a
        ply is written, and leaves a lamina as it is.
        """
        old = (self.fibre_axis or 3) if of is None else whole("of", of, 1, 3)
        turn = voigt.renumbering(whole("axis", axis, 1, 3), old)
        turned = rotated_by(self, turn)
        return replace(
            turned,
            turn=turn @ self.turn @ turn.T,
            strength=self.strength and self.strength.renumbered(turn),
            is_rotated=self.is_rotated,
            fibre_axis=turned.fibre_axis or axis,
        )

    def with_eigenstrain(self, strain: ArrayLike) -> "Material":
        """The material with a strain at no stress, such as swelling or cure shrinkage.

        Give a linear strain, three along the axes, or a symmetric 3x3 with tensor shear. It turns
        with the material. A phase without one has none.
        """
        self._solid_stiffness("An eigenstrain")
        tensors = {**self.tensors, "eigenstrain": _second_order("eigenstrain", strain)}
        return replace(self, tensors=tensors)

    def with_plasticity(
        self,
        yield_stress: float,
        hardening: ArrayLike = 0,
        kinematic: float = 0,
        yield_in_compression: float | None = None,
    ) -> "Material":
        """The isotropic material with von Mises plasticity, for `stress_strain`.

        `hardening` is the yield stress's slope against plastic strain, or rows of (plastic strain,
        stress), past which it stays level. `kinematic` is the back stress's slope, which adds to
        that. Another `yield_in_compression` makes the yield surface a paraboloid. All the slopes
        are those of a tensile test.

        >>> steel = Material.isotropic(E=200e3, nu=0.3).with_plasticity(250, [(0, 250), (0.1, 400)])
        """
        given = yield_stress, hardening, kinematic, yield_in_compression
        return replace(self, law=Plasticity.of(self._solid_stiffness("Plasticity"), *given))

    def with_tensile_curve(
        self, strain: ArrayLike, stress: ArrayLike, *, nominal: bool = True
    ) -> "Material":
        """`with_plasticity`, by a test's total strain and stress, which are `nominal` or true.

        Plastic strain counts from the test's own elastic line. The curve ends at its peak.
        """
        young = 1 / np.linalg.inv(self._solid_stiffness("Plasticity"))[0, 0]
        rows, notes = hardening_of(strain, stress, young, nominal)
        for note in notes:
            warnings.warn(note, AccuracyWarning, stacklevel=2)
        return self.with_plasticity(rows[0, 1], rows)

    def with_law(self, update: Callable[[Array, Array], Update], states: int = 0) -> "Material":
        """The material with your own law, for `stress_strain`. Its stiffness guides the solver.

        `update(strain, state)` is a pure function of strains [point, 6] in the phase's own axes,
        less their free strain, and of the last step's state [point, states], which starts at zero.
        It returns the stress, the new state, and the symmetric tangent [point, 6, 6].
        """
        self._solid_stiffness("A law")
        if not callable(update):
            raise InputError("A law is a function: update(strain, state).")
        return replace(self, law=OwnLaw(update, whole("states", states, 0, 1000), self.turn))

    def with_strength(
        self,
        tension: ArrayLike | None = None,
        compression: ArrayLike | None = None,
        shear: ArrayLike | None = None,
        criterion: str | Callable[[Array], Array] | None = None,
    ) -> "Material":
        """The material with strengths, for `first_failure`. They turn with it.

        Each is a positive number, or three in its own axes: along 1, 2 and 3, and for shear in 23,
        13 and 12. `compression` is by default the `tension`. The `criterion` is "max_stress", the
        default with a `shear`; "max_principal", the default without; "von_mises"; "paraboloid";
        "tsai_wu"; or a function of stresses [point, 6] in those axes that reaches 1 at failure.

        >>> resin = Material.isotropic(E=3450, nu=0.35)
        >>> resin = resin.with_strength(80, 120, criterion="paraboloid")
        """
        self._solid_stiffness("A strength")
        strength = Strength.of(tension, compression, shear, criterion)
        return replace(self, strength=strength.rotated(self.turn))

    def _solid_stiffness(self, what: str) -> Array:
        if self.is_void or not self.has("stiffness"):
            raise InputError(f"{what} needs a solid with a 6x6, such as Material.isotropic.")
        return self.stiffness

    def rotated(self, degrees: float, axis: int = 3) -> "Material":
        """The material turned counterclockwise about axis 1, 2 or 3."""
        return rotated_by(
            self, voigt.rotation(number("The angle", degrees), whole("axis", axis, 1, 3))
        )

    def oriented(self, phi1: float, Phi: float, phi2: float) -> "Material":
        """The crystal in the orientation of these Bunge angles, in degrees.

        Its axes are the cell's, turned by phi1 about z, Phi about the new x, and phi2 about the new
        z.
        """
        first, second, third = (
            voigt.rotation(number("A Bunge angle", angle), axis)
            for angle, axis in ((phi1, 3), (Phi, 1), (phi2, 3))
        )
        return rotated_by(self, first @ second @ third)

    @property
    def plane_stress(self) -> Array:
        """3x3 stiffness of a thin sheet of this material."""
        return self.plane_strain if self.is_void else voigt.condense(self.stiffness, voigt.IN_PLANE)

    @property
    def plane_stress_expansion(self) -> Array:
        """2x2 free strain per degree of a thin sheet of this material."""
        return self.thermal_expansion[:2, :2]

    @property
    def plane_stress_eigenstrain(self) -> Array:
        """2x2 eigenstrain of a thin sheet of this material."""
        return self.eigenstrain[:2, :2]

    def _why_missing(self, name: str) -> str:
        if not self.has("plane_strain"):
            return "a conductor has a conductivity alone. Use Material.isotropic."
        if name == "stiffness":
            return "a planar material has no third direction. Use Material.isotropic or a 6x6."
        if name == "eigenstrain":
            return "give the material one by with_eigenstrain."
        return f"give the material {'alpha' if name == 'thermal_expansion' else name}=."

    def sections(self) -> list[Section]:
        return [
            Section(
                "Material", ["A void." if self.is_void else constants_table(headline(self), {}, {})]
            )
        ]

    def __repr__(self) -> str:
        k = self.tensors.get("conductivity", np.zeros((3, 3)))
        shown = k[0, 0].item() if (k == k[0, 0] * np.eye(3)).all() else k.tolist()
        if not self.has("plane_strain"):
            return f"Material.conductor({shown})"
        if self.is_void:
            return f"Material.void(conductivity={shown})" if k.any() else "Material.void()"
        return f"Material(bulk={self.bulk:.6g}, mu1={self.mu1:.6g}, mu2={self.mu2:.6g})"


def rotated_by(material: Material, turn: Array) -> Material:
    """The material after the rotation whose columns are its new axes."""
    tensors = {
        name: turn @ material.tensors[name] @ turn.T
        for name in (*FREE_STRAINS, "conductivity")
        if material.has(name)
    }
    along = np.abs(turn[:, material.fibre_axis - 1]) if material.fibre_axis else np.zeros(3)
    axis = 1 + int(along.argmax()) if along.max() > 1 - 1e-12 else None
    material = replace(material, is_rotated=True, turn=turn @ material.turn, fibre_axis=axis)
    if not material.has("plane_strain"):
        return replace(material, tensors=tensors)
    if not turn[2, :2].any() and not material.has("stiffness"):
        tensors["plane_strain"] = voigt.rotate_stiffness(material.plane_strain, turn)
    else:
        tensors["stiffness"] = voigt.rotate_stiffness(material.stiffness, turn)
        tensors["plane_strain"] = voigt.part(tensors["stiffness"], voigt.IN_PLANE)
    law = None if material.law is None else material.law.rotated(turn)
    strength = None if material.strength is None else material.strength.rotated(turn)
    return replace(material, tensors=tensors, law=law, strength=strength)


def _axial_last(value: ArrayLike | None) -> ArrayLike | None:
    """Three values from the pair along a fibre and across it. Anything else stays."""
    is_pair = isinstance(value, list | tuple | np.ndarray) and np.shape(value) == (2,)
    return np.asarray(value)[[1, 1, 0]] if is_pair else value


def _symmetric(name: str, matrix: Array) -> Array:
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise InputError(f"{name} is not symmetric. Give both halves of the matrix, equal.")
    return voigt.symmetric(matrix)


def _definite(name: str, matrix: Array) -> Array:
    matrix = _symmetric(name, matrix)
    if not voigt.is_positive_definite(matrix):
        raise InputError(
            f"{name} is not positive definite (least eigenvalue "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}). Check its signs and Poisson ratios; "
            "for a hole use a void."
        )
    return matrix


def _conductivity(value: ArrayLike) -> Array:
    tensor = _second_order("conductivity", value)
    if tensor.any() and not voigt.is_positive_definite(tensor):
        raise InputError(
            "The conductivity is not positive definite (least eigenvalue "
            f"{np.linalg.eigvalsh(tensor)[0]:.3g}). Give 0 for an insulator, and otherwise a "
            "positive value along every axis."
        )
    return tensor


def _second_order(name: str, value: ArrayLike) -> Array:
    array = numbers(name, value, (), (3,), (3, 3))
    return _symmetric(name, array) if array.ndim == 2 else np.eye(3) * array
