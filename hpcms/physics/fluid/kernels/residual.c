/* Adds what one time level gives to a step's residual, tested with w and q:

       (inertia v + transport (v . grad) v, w) + nu (grad v, grad w)
           + (grad_div div v - p, div w) - (div v, q)

   With a `base`, convection is linearised about it. */
void add_level(int cells, const int (*nodes)[NODES], const int (*corners)[CORNERS],
               const double (*positions)[3], const double (*velocity)[3], const double *pressure,
               const double (*base)[3], double inertia, double transport, double nu,
               double grad_div, double (*momentum)[3], double *constraint) {
    for (int first = 0; first < cells; first += LANES) {
        const Batch batch = batch_from(first, cells);
        lanes x[NODES][3], v[NODES][3], about[NODES][3], p[CORNERS];
        gather_positions(&batch, nodes, positions, x);
        gather(&batch, nodes, velocity, v);
        if (base) gather(&batch, nodes, base, about);
        FOR(l, LANES) FOR(k, CORNERS) p[k][l] = pressure[corners[batch.cell[l]][k]];

        lanes force[POINTS][3], flux[POINTS][3][3], mass[CORNERS] = {0};
        FOR(q, POINTS) {
            lanes inverse[3][3], value[3], gradient[3][3], convection[3], stress[3][3];
            const lanes volume = map_at(q, x, inverse);
            value_at(q, v, value);
            gradient_at(q, v, inverse, gradient);
            if (base) {
                lanes wind[3], shear[3][3];
                value_at(q, about, wind);
                gradient_at(q, about, inverse, shear);
                EACH(a, 3) convection[a] = dot(gradient[a], wind) + dot(shear[a], value);
            } else {
                EACH(a, 3) convection[a] = dot(gradient[a], value);
            }
            const lanes divergence = gradient[0][0] + gradient[1][1] + gradient[2][2];
            lanes normal_stress = grad_div * divergence;
            EACH(k, CORNERS) normal_stress -= LINEAR[q][k] * p[k];
            EACH(a, 3) EACH(b, 3) stress[a][b] = nu * gradient[a][b];
            EACH(a, 3) stress[a][a] += normal_stress;

            EACH(a, 3) force[q][a] = volume * (inertia * value[a] + transport * convection[a]);
            EACH(a, 3) EACH(r, 3) flux[q][a][r] = volume * dot(stress[a], inverse[r]);
            EACH(k, CORNERS) mass[k] -= LINEAR[q][k] * volume * divergence;
        }

        FOR(a, 3) {
            lanes tested[NODES] = {0};
            FOR(q, POINTS) {
                EACH(i, NODES) tested[i] += VALUE[q][i] * force[q][a];
                EACH(r, 3) EACH(i, NODES) tested[i] += SLOPE[q][i][r] * flux[q][a][r];
            }
            EACH(i, NODES) v[i][a] = tested[i];
        }
        FOR(l, batch.count) {
            FOR(i, NODES) EACH(a, 3) momentum[nodes[first + l][i]][a] += v[i][a][l];
            FOR(k, CORNERS) constraint[corners[first + l][k]] += mass[k][l];
        }
    }
}
