/* Sparse rows in single precision. A node's velocity is padded to four numbers, so that one
   instruction serves its three components. `free` is 1 for those that are unknowns, else 0. */

#include <stddef.h>

typedef float node __attribute__((vector_size(16), aligned(4)));

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define ROW(k, i) for (int k = starts[i]; k < starts[i + 1]; k++)

/* The entry of each cell's pair of row and column. Pairs outside the matrix get `spare`. */
void find_slots(int cells, int height, int width, const int *cell_rows, const int *cell_columns,
                const int *starts, const int *columns, int spare, int *slots) {
    FOR(c, cells) FOR(i, height) FOR(j, width) {
        const int row = cell_rows[(size_t)c * height + i];
        const int column = cell_columns[(size_t)c * width + j];
        int slot = spare;
        if (row >= 0 && column >= 0) {
            slot = starts[row];
            for (int left = starts[row + 1] - slot; left > 1; left -= left / 2)
                slot += columns[slot + left / 2] <= column ? left / 2 : 0;
        }
        *slots++ = slot;
    }
}

/* The last column of a block is read with one number too many. The spare slot allows that. */
void multiply_blocks(int rows, const int *starts, const int *columns, const float (*blocks)[3][3],
                     const node *free, const float (*x)[4], node *y) {
    FOR(i, rows) {
        node sums[3] = {0};
        ROW(k, i) FOR(b, 3) sums[b] += *(const node *)blocks[k][b] * x[columns[k]][b];
        y[i] = free[i] * (sums[0] + sums[1] + sums[2]);
    }
}

void subtract_product(int rows, const int *starts, const int *columns, const node *entries,
                      const float *x, node *y) {
    FOR(i, rows) {
        node sum = {0};
        ROW(k, i) sum += entries[k] * x[columns[k]];
        y[i] -= sum;
    }
}

void subtract_scalar_product(int rows, const int *starts, const int *columns, const float *entries,
                             const node *x, node *y) {
    FOR(i, rows) {
        node sum = {0};
        ROW(k, i) sum += entries[k] * x[columns[k]];
        y[i] -= sum;
    }
}

void multiply_transposed(int rows, int width, const int *starts, const int *columns,
                         const node *entries, node *restrict sums, float *y, const node *x) {
    FOR(j, width) sums[j] = (node){0};
    FOR(i, rows) ROW(k, i) sums[columns[k]] += entries[k] * x[i];
    FOR(j, width) y[j] = sums[j][0] + sums[j][1] + sums[j][2];
}

/* ILU(0) in place. The diagonal becomes its reciprocal. */
void factorise(int rows, const int *starts, const int *columns, const int *diagonals,
               float *entries, float *restrict row) {
    FOR(i, rows) {
        ROW(k, i) row[columns[k]] = entries[k];
        for (int k = starts[i]; k < diagonals[i]; k++) {
            const int j = columns[k];
            const float factor = row[j] *= entries[diagonals[j]];
            /* Fill lands on entries of `row` that are never read, which saves a branch. */
            for (int m = diagonals[j] + 1; m < starts[j + 1]; m++)
                row[columns[m]] -= factor * entries[m];
        }
        row[i] = 1 / row[i];
        ROW(k, i) entries[k] = row[columns[k]];
    }
}

/* In place. Row i of the factors is `order[i]` of the vector, and `x` is scratch. */
void substitute(int rows, const int *starts, const int *columns, const int *diagonals,
                const float *entries, const int *order, const node *free, node *x, node *vector) {
    FOR(i, rows) {
        node sum = vector[order[i]];
        for (int k = starts[i]; k < diagonals[i]; k++) sum -= entries[k] * x[columns[k]];
        x[i] = free[i] * sum;
    }
    for (int i = rows - 1; i >= 0; i--) {
        node sum = x[i];
        for (int k = starts[i + 1] - 1; k > diagonals[i]; k--) sum -= entries[k] * x[columns[k]];
        vector[order[i]] = x[i] = free[i] * entries[diagonals[i]] * sum;
    }
}

/* The fronts of dissection.py, one after another: each has `shapes` pivots and indices in all. */
void sweep_forward(int fronts, const int (*shapes)[2], const int *indices, const float *rows,
                   float *restrict sums, float *values) {
    FOR(f, fronts) {
        const int pivots = shapes[f][0], width = shapes[f][1], later = width - pivots;
        FOR(j, later) sums[j] = 0;
        FOR(i, pivots) {
            const float load = values[indices[i]];
            FOR(j, later) sums[j] += load * rows[pivots + j];
            rows += width;
        }
        FOR(j, later) values[indices[pivots + j]] += sums[j];
        indices += width;
    }
}

void sweep_backward(int fronts, const int (*shapes)[2], const int *indices, const float *rows,
                    float *restrict known, float *values) {
    FOR(f, fronts) indices += shapes[f][1], rows += (size_t)shapes[f][0] * shapes[f][1];
    for (int f = fronts - 1; f >= 0; f--) {
        const int pivots = shapes[f][0], width = shapes[f][1];
        indices -= width, rows -= (size_t)pivots * width;
        FOR(j, width) known[j] = values[indices[j]];
        FOR(i, pivots) {
            float sum = 0;
            FOR(j, width) sum += rows[(size_t)i * width + j] * known[j];
            values[indices[i]] = sum;
        }
    }
}
