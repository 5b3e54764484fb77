"""The weak forms of the wall."""

import firedrake as fd
from firedrake import dot, inner
from ufl.core.expr import Expr

from hpcms.case.schema import Case
from hpcms.fem.domain import Domain
from hpcms.mesh.solid import INNER, OUTER, SLIDING
from hpcms.physics.elastic import terms

# A sliding end is held in its plane by springs that are this much stiffer than the wall.
END_STIFFNESS = 1e3
# Up to this many shear moduli of the bulk modulus act on the displacement directly, which is too
# few to lock. The pressure's unknown takes the rest, but cannot jump where the plaque ends.
DIRECT_BULK = 20.0


class SolidForms:
    """On the wall as it is at the imaged pressure. Like the fluid's, they are per its density.

    A pressure is in units of the wall's Young's modulus, so that all entries are of one size.
    """

    def __init__(self, domain: Domain, case: Case, thickness: float) -> None:
        assert case.wall is not None
        self._domain, self._keys, density = domain, case.wall, case.fluid.density
        self.fields = fd.Function(domain.space)
        """The displacement and the pressure."""
        self.prestrain = fd.Function(domain.space)
        """Those of the linear problem whose stress bears the imaged pressure."""
        self.rate = fd.Function(domain.velocity_space)
        self.acceleration = fd.Function(domain.velocity_space)
        self.plaque = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0))
        """Its share of each cell."""
        self.behind_plaque = fd.Function(domain.scalar_space)
        """How far a node lies behind the plaque's edge, as a share of the wall."""
        self.modulus = fd.Constant(1.0)
        """Of the material in which `von_mises` is taken, over the healthy wall's."""
        self.lumen_pressure = fd.Function(domain.scalar_space)
        self.by_rate, self.by_acceleration, self.added_mass = map(fd.Constant, (0.0, 0.0, 0.0))
        """For `stiffness`: how both change with the displacement, and a mass on the inside."""

        keys = self._keys
        healthy, nu = keys.young_modulus / density, keys.poisson_ratio
        self._unit = fd.Constant(healthy)
        contrast = fd.Constant((keys.plaque_modulus or keys.young_modulus) / keys.young_modulus)
        self._relative = relative = 1 + (contrast - 1) * self.plaque
        self._mu = fd.Constant(healthy / (2 + 2 * nu)) * relative
        shear_per_bulk = (3 - 6 * nu) / (2 + 2 * nu)
        self._direct_bulk = fd.Constant(1 / (shear_per_bulk + 1 / DIRECT_BULK)) * self._mu
        self._compliance = fd.Constant((3 - 6 * nu) * (1 + DIRECT_BULK * shear_per_bulk)) / relative
        self._density = fd.Constant((keys.density or density) / density)
        self._damping = fd.Constant(keys.damping)
        self._springs = fd.Constant(keys.support / density)
        self._dashpots = fd.Constant(keys.support_damping / density)
        self._end_springs = fd.Constant(END_STIFFNESS * healthy / thickness)

    def residual(self) -> fd.Form:
        return self._elastic() + self._viscous(self.rate) + self._inertia(self.acceleration)

    def stiffness(self) -> fd.Form:
        """The residual's derivative by `fields`, with that of the lumen's pressure on it."""
        space = self._domain.space
        (trial, _), (test, _) = fd.TrialFunctions(space), fd.TestFunctions(space)
        return (
            fd.derivative(self._elastic() - self.load(self.lumen_pressure), self.fields)
            + self._viscous(self.by_rate * trial)
            + self._inertia(self.by_acceleration * trial)
            + self._on(INNER, self.added_mass * self.by_acceleration * dot(trial, test))
        )

    def load(self, pressure: Expr | float) -> fd.Form:
        """-p cof(F) n . test, of a pressure in the lumen"""
        test, _ = fd.TestFunctions(self._domain.space)
        size, cofactors = len(test), fd.cofac(terms.IDENTITY + self._gradient())
        moved = fd.as_matrix([[cofactors[i, j] for j in range(size)] for i in range(size)])
        return self._on(INNER, -pressure * dot(moved * self._domain.normal, test))

    def von_mises(self) -> Expr:
        """A cell that the plaque's edge cuts has a blend of two materials' stresses."""
        g = self._gradient()
        sigma = terms.cauchy(g, self._stress() + self._drag(self.rate))
        if self._keys.plaque_modulus:
            slope = fd.grad(self.behind_plaque)
            across = fd.cofac(terms.IDENTITY + g) * fd.as_vector([*slope, 0][:3])
            poisson = fd.Constant(self._keys.poisson_ratio)
            sigma = terms.in_lamina(sigma, across, self.modulus / self._relative, poisson)
        return terms.von_mises(sigma)

    def volume_ratio(self) -> Expr:
        return fd.det(terms.IDENTITY + self._gradient())

    def _gradient(self) -> Expr:
        return terms.gradient(fd.split(self.fields)[0], self._domain.radius)

    def _response(self) -> terms.Response:
        return terms.MATERIALS[self._keys.material](self._gradient(), self._mu)

    def _stress(self) -> Expr:
        d, p = fd.split(self.prestrain)
        imaged = terms.hooke(terms.gradient(d, self._domain.radius), self._mu)
        parts = [(self._response(), fd.split(self.fields)[1]), (imaged, p)]
        shear, more = (
            law.shear + (self._direct_bulk * law.swelling - self._unit * pressure) * law.dual
            for law, pressure in parts
        )
        return shear + more

    def _drag(self, rate: Expr) -> Expr:
        viscosity, radius = self._damping * self._mu, self._domain.radius
        return terms.viscous_stress(self._gradient(), terms.gradient(rate, radius), viscosity)

    def _elastic(self) -> fd.Form:
        domain, swelling = self._domain, self._response().swelling
        (d, p), (test, q) = fd.split(self.fields), fd.TestFunctions(domain.space)
        constraint = -self._unit * q * (swelling + self._compliance * p)
        whole, n = d + fd.split(self.prestrain)[0], domain.normal
        return (
            domain.integral(self._work(self._stress()) + constraint)
            + self._on(OUTER, self._springs * dot(whole, test))
            + self._on(SLIDING, self._end_springs * dot(whole, n) * dot(test, n))
        )

    def _viscous(self, rate: Expr) -> fd.Form:
        test, _ = fd.TestFunctions(self._domain.space)
        within = self._domain.integral(self._work(self._drag(rate)))
        return within + self._on(OUTER, self._dashpots * dot(rate, test))

    def _inertia(self, acceleration: Expr) -> fd.Form:
        test, _ = fd.TestFunctions(self._domain.space)
        return self._domain.integral(self._density * dot(acceleration, test))

    def _work(self, stress: Expr) -> Expr:
        """F S : grad test"""
        test, _ = fd.TestFunctions(self._domain.space)
        first_piola = (terms.IDENTITY + self._gradient()) * stress
        return inner(first_piola, terms.gradient(test, self._domain.radius))

    def _on(self, name: str, integrand: Expr) -> fd.Form:
        if name not in self._domain.walls:
            return 0
        return self._domain.integral(integrand, [self._domain.walls[name]])
