/* Curved quadratic tetrahedra, as many at once as a vector register has lanes.

   The loader defines REAL, and the quadrature: POINTS, WEIGHT[point], VALUE[point][node],
   SLOPE[point][node][axis] and LINEAR[point][corner]. */

#include <math.h>
#include <stddef.h>

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

typedef REAL lanes __attribute__((vector_size(VECTOR_BYTES)));
enum { LANES = VECTOR_BYTES / sizeof(REAL), NODES = 10, CORNERS = 4 };

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (int i = 0; i < (n); i++)
#define EACH(i, n) _Pragma("GCC unroll 16") FOR(i, n)

/* The cells in the lanes. Spare lanes of the last batch repeat its last cell. */
typedef struct {
    int count;
    size_t cell[LANES];
} Batch;

INLINE Batch batch_from(int first, int cells) {
    Batch batch = {.count = cells - first < LANES ? cells - first : LANES};
    FOR(l, LANES) batch.cell[l] = first + (l < batch.count ? l : batch.count - 1);
    return batch;
}

INLINE void gather(const Batch *batch, const int (*nodes)[NODES], const double (*field)[3],
                   lanes out[NODES][3]) {
    FOR(l, LANES) FOR(i, NODES) EACH(a, 3) out[i][a][l] = field[nodes[batch->cell[l]][i]][a];
}

/* Relative to the cell's first corner, which single precision needs far from the origin. */
INLINE void gather_positions(const Batch *batch, const int (*nodes)[NODES], const double (*x)[3],
                             lanes out[NODES][3]) {
    FOR(l, LANES) {
        const int *cell = nodes[batch->cell[l]];
        FOR(i, NODES) EACH(a, 3) out[i][a][l] = x[cell[i]][a] - x[cell[0]][a];
    }
}

INLINE void value_at(int q, lanes field[NODES][3], lanes out[3]) {
    EACH(a, 3) out[a] = VALUE[q][0] * field[0][a];
    EACH(i, NODES - 1) EACH(a, 3) out[a] += VALUE[q][i + 1] * field[i + 1][a];
}

INLINE void reference_gradient_at(int q, lanes field[NODES][3], lanes out[3][3]) {
    EACH(a, 3) EACH(r, 3) out[a][r] = SLOPE[q][0][r] * field[0][a];
    EACH(i, NODES - 1) EACH(a, 3) EACH(r, 3) out[a][r] += SLOPE[q][i + 1][r] * field[i + 1][a];
}

INLINE void gradient_at(int q, lanes field[NODES][3], lanes inverse[3][3], lanes out[3][3]) {
    lanes g[3][3];
    reference_gradient_at(q, field, g);
    EACH(a, 3) EACH(b, 3)
        out[a][b] = g[a][0] * inverse[0][b] + g[a][1] * inverse[1][b] + g[a][2] * inverse[2][b];
}

/* The inverse Jacobian [reference axis][axis]. Returns the volume that the point stands for. */
INLINE lanes map_at(int q, lanes x[NODES][3], lanes inverse[3][3]) {
    lanes j[3][3];
    reference_gradient_at(q, x, j);
    EACH(r, 3) EACH(a, 3) {
        const int b = (a + 1) % 3, c = (a + 2) % 3, s = (r + 1) % 3, t = (r + 2) % 3;
        inverse[r][a] = j[b][s] * j[c][t] - j[b][t] * j[c][s];
    }
    lanes det = j[0][0] * inverse[0][0] + j[1][0] * inverse[0][1] + j[2][0] * inverse[0][2];
    const lanes reciprocal = 1 / det;
    EACH(r, 3) EACH(a, 3) inverse[r][a] *= reciprocal;
    FOR(l, LANES) det[l] = fabs(det[l]);
    return WEIGHT[q] * det;
}

INLINE lanes dot(const lanes u[3], const lanes v[3]) {
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2];
}
