/* The blocks of a step's Jacobian. `slots` say where each pair of a cell's nodes has its entry. */

INLINE lanes square_root(lanes x) {
    FOR(l, LANES) x[l] = sqrtf(x[l]);
    return x;
}

INLINE void basis_gradient(int q, int i, lanes inverse[3][3], lanes out[3]) {
    EACH(a, 3) out[a] = SLOPE[q][i][0] * inverse[0][a] + SLOPE[q][i][1] * inverse[1][a]
                        + SLOPE[q][i][2] * inverse[2][a];
}

/* `streamline_time` of terms.py, times the wind's square. */
INLINE lanes upwind_viscosity(lanes wind[3], lanes inverse[3][3], float inertia, float nu) {
    lanes rate = 4 * inertia * inertia + (lanes){0};
    EACH(r, 3) {
        const lanes crossing = 4 * dot(inverse[r], wind);
        rate += crossing * crossing;
        EACH(s, 3) {
            const lanes diffusion = 48 * nu * dot(inverse[r], inverse[s]);
            rate += diffusion * diffusion;
        }
    }
    return dot(wind, wind) / square_root(rate);
}

/* Adds -(p, div w) as [slot][component], and the diagonal of the mass matrix. */
void add_gradient(int cells, const int (*nodes)[NODES], const int (*slots)[NODES][CORNERS],
                  const double (*positions)[3], float (*entries)[4], double *mass) {
    for (int first = 0; first < cells; first += LANES) {
        const Batch batch = batch_from(first, cells);
        lanes x[NODES][3], sums[NODES][CORNERS][3] = {0}, diagonal[NODES] = {0};
        gather_positions(&batch, nodes, positions, x);
        FOR(q, POINTS) {
            lanes inverse[3][3], gradient[3];
            const lanes volume = map_at(q, x, inverse);
            FOR(i, NODES) {
                basis_gradient(q, i, inverse, gradient);
                EACH(k, CORNERS) EACH(a, 3) sums[i][k][a] -= LINEAR[q][k] * volume * gradient[a];
                diagonal[i] += VALUE[q][i] * VALUE[q][i] * volume;
            }
        }
        FOR(l, batch.count) FOR(i, NODES) {
            FOR(k, CORNERS) EACH(a, 3) entries[slots[first + l][i][k]][a] += sums[i][k][a][l];
            mass[nodes[first + l][i]] += diagonal[i][l];
        }
    }
}

/* What the quadrature points of a batch hold, each with its volume. */
typedef struct {
    lanes gradient[NODES][POINTS][3]; /* with the root of the volume */
    lanes transport[NODES][POINTS];   /* wind . grad, and inertia */
    lanes shear[POINTS][3][3];
    lanes upwinding[POINTS]; /* without the volume */
} Points;

/* The integrals of a pair of basis functions that serve both of its entries. */
typedef struct {
    lanes gradients[3][3], reaction[3][3], upwinding, transport[2];
} Pair;

INLINE Pair integrate(const Points *at, int i, int j) {
    Pair sum = {0};
    FOR(q, POINTS) {
        const lanes *left = at->gradient[i][q], *right = at->gradient[j][q];
        EACH(a, 3) EACH(b, 3) sum.gradients[a][b] += left[a] * right[b];
        EACH(a, 3) EACH(b, 3) sum.reaction[a][b] += VALUE[q][i] * VALUE[q][j] * at->shear[q][a][b];
        sum.upwinding += at->upwinding[q] * dot(left, right);
        sum.transport[0] += VALUE[q][i] * at->transport[j][q];
        sum.transport[1] += VALUE[q][j] * at->transport[i][q];
    }
    return sum;
}

INLINE void scatter(int count, const int (*slots)[NODES][NODES], int i, int j, const lanes block[9],
                    lanes scalar, float (*blocks)[9], float *scalars) {
    FOR(l, count) {
        const int slot = slots[l][i][j];
        EACH(k, 9) blocks[slot][k] += block[k][l];
        scalars[slot] += scalar[l];
    }
}

/* Adds the velocity's block as [slot][column][row], and a scalar matrix that stands in for it.
   That has no reaction, a third of grad-div as viscosity, and this much upwinding.
   Each basis function is multiplied by its node's `scale`. */
void add_momentum(int cells, const int (*nodes)[NODES], const int (*slots)[NODES][NODES],
                  const double (*positions)[3], const double (*velocity)[3], const double *scale,
                  double inertia, double share, double nu, double grad_div, double upwinding,
                  float (*blocks)[9], float *scalars) {
    const float theta = share, friction = share * nu, penalty = share * grad_div;
    for (int first = 0; first < cells; first += LANES) {
        const Batch batch = batch_from(first, cells);
        lanes x[NODES][3], v[NODES][3], scales[NODES];
        gather_positions(&batch, nodes, positions, x);
        gather(&batch, nodes, velocity, v);
        FOR(l, LANES) FOR(i, NODES) scales[i][l] = scale[nodes[batch.cell[l]][i]];

        Points at;
        FOR(q, POINTS) {
            lanes inverse[3][3], wind[3], shear[3][3], gradient[3];
            const lanes volume = map_at(q, x, inverse), root = square_root(volume);
            value_at(q, v, wind);
            gradient_at(q, v, inverse, shear);
            EACH(a, 3) EACH(b, 3) at.shear[q][a][b] = theta * volume * shear[a][b];
            at.upwinding[q] = theta * (float)upwinding * upwind_viscosity(wind, inverse, inertia, nu);
            FOR(i, NODES) {
                basis_gradient(q, i, inverse, gradient);
                EACH(a, 3) at.gradient[i][q][a] = root * gradient[a];
                at.transport[i][q] =
                    volume * (theta * dot(wind, gradient) + (float)inertia * VALUE[q][i]);
            }
        }

        FOR(i, NODES) FOR(j, i + 1) {
            const Pair sum = integrate(&at, i, j);
            const lanes both = scales[i] * scales[j];
            const lanes laplace = sum.gradients[0][0] + sum.gradients[1][1] + sum.gradients[2][2];
            EACH(back, 2) if (!back || i != j) {
                const lanes diagonal = sum.transport[back] + friction * laplace;
                lanes block[9];
                EACH(a, 3) EACH(b, 3) {
                    lanes entry = sum.reaction[a][b];
                    entry += penalty * (back ? sum.gradients[b][a] : sum.gradients[a][b]);
                    block[3 * b + a] = both * (a == b ? entry + diagonal : entry);
                }
                const lanes scalar = both * (diagonal + penalty / 3 * laplace + sum.upwinding);
                scatter(batch.count, slots + first, back ? j : i, back ? i : j, block, scalar,
                        blocks, scalars);
            }
        }
    }
}
