"""The terms of a hyperelastic solid and of a moving mesh.

Tensors are 3 by 3 in any dimension, so 2D is plane strain or axisymmetric. The volume's part of
the stress has an unknown of its own, the pressure p, which keeps the elements from locking.
"""

from typing import NamedTuple

import firedrake as fd
from firedrake import dev, dot, grad, inner, sym, tr
from ufl.core.expr import Expr

from hpcms.physics.fluid.operators import divergence

IDENTITY = fd.Identity(3)


class Response(NamedTuple):
    """Of a material. Under the pressure p = -bulk modulus * swelling it has S = shear - p dual."""

    shear: Expr
    """S is the second Piola-Kirchhoff stress."""
    swelling: Expr
    dual: Expr
    """The swelling's derivative by Green's strain E."""


def gradient(d: Expr, radius: Expr | None) -> Expr:
    """grad d, with d_r / r around an axis"""
    g = grad(d)
    if g.ufl_shape == (3, 3):
        return g
    around = 0 if radius is None else d[1] / radius
    return fd.as_matrix([[g[0, 0], g[0, 1], 0], [g[1, 0], g[1, 1], 0], [0, 0, around]])


def hooke(g: Expr, mu: Expr) -> Response:
    """shear 2 mu dev sym g, and swelling tr g"""
    return Response(2 * mu * dev(sym(g)), tr(g), IDENTITY)


def st_venant_kirchhoff(g: Expr, mu: Expr) -> Response:
    """Hooke's law in E = (F^T F - I) / 2, with F = I + g"""
    return hooke(g + g.T * g / 2, mu)


def neo_hookean(g: Expr, mu: Expr) -> Response:
    """shear mu J^(-2/3) (I - tr C / 3 C^-1), and swelling J - 1, with C = F^T F and J = det F"""
    # Written without differences of ones, in which a stiff wall's small strains would drown.
    swelling, cofactors = tr(g) + tr(fd.cofac(g)) + fd.det(g), fd.cofac(IDENTITY + g)
    dual = cofactors.T * cofactors / (1 + swelling)
    return Response(
        (1 + swelling) ** (-5 / 3) * dual * st_venant_kirchhoff(g, mu).shear, swelling, dual
    )


MATERIALS = {"neo-hookean": neo_hookean, "st-venant-kirchhoff": st_venant_kirchhoff}


def viscous_stress(g: Expr, rate: Expr, viscosity: Expr) -> Expr:
    """Kelvin and Voigt's 2 eta dev dE/dt, where `rate` is dg/dt"""
    return 2 * viscosity * dev(sym((IDENTITY + g).T * rate))


def cauchy(g: Expr, stress: Expr) -> Expr:
    """sigma = F S F^T / J"""
    f = IDENTITY + g
    return f * stress * f.T / fd.det(f)


def in_lamina(sigma: Expr, across: Expr, stiffer: Expr, poisson: Expr) -> Expr:
    """The stress in one lamina of a stack whose mean stress is sigma.

    The laminae share the traction across them and the strain along them. With P = I - n n, one
    that is `stiffer` times the mean has sigma + (stiffer - 1) P (sigma - k sigma_nn) P, where
    k = nu / (1 - nu).
    """
    normal = across / fd.sqrt(inner(across, across) + 1e-30)
    along = IDENTITY - fd.outer(normal, normal)
    pressed = poisson / (1 - poisson) * dot(normal, sigma * normal)
    return sigma + (stiffer - 1) * (along * sigma * along - pressed * along)


def von_mises(sigma: Expr) -> Expr:
    """sqrt(3/2 dev sigma : dev sigma)"""
    return fd.sqrt(1.5 * inner(dev(sigma), dev(sigma)))


def turning(d: Expr, normal: Expr, radius: Expr | None) -> Expr:
    """(div d) n - (grad d)^T n: how a small displacement changes n dA, by Nanson's formula"""
    return divergence(d, radius) * normal - dot(normal, grad(d))


def moved_divergence(v: Expr, shift: Expr, radius: Expr | None) -> Expr:
    """cof(I + grad shift) : grad v, which is div v dV once the mesh has moved by `shift`"""
    return inner(fd.cofac(IDENTITY + gradient(shift, radius)), gradient(v, radius))
