/* Solves the fusion problem with ECOS, in the conic form of Xu, Mo, Mo and Liu (section 5).
 *
 * This text follows the conic data in a generated file, which also defines the PSE_CONE_ sizes
 * and the functions' names. The variables are (x, mu, nu+, nu-, t). ECOS scales its data in place
 * and allocates its own workspace, so each solve takes copies and frees all that it took. */

/* ECOS uses what malloc returns without a look. Volatile, or the compiler assumes success too. */
int PSE_CONE_HEAP_SUFFICES(void)
{
    void *volatile room = malloc(PSE_CONE_HEAP_BYTES);
    const int found = room != NULL;
    free(room);
    return found;
}

/* Finds z, and returns whether ECOS did. The cone is accurate only while t is moderate, so Y and
 * gamma are both divided by `unit`. */
static int pse_cone_solve(int phase, double unit, const double *Y, double *z)
{
    pfloat c[PSE_CONE_VARIABLES], h[PSE_CONE_HEIGHT], b[PSE_CONE_ROWS];
    pfloat G[PSE_CONE_G_ENTRIES], A[PSE_CONE_A_ENTRIES];
    idxint G_starts[PSE_CONE_VARIABLES + 1], A_starts[PSE_CONE_VARIABLES + 1];
    idxint cone = 2 + PSE_CONE_ROWS;
    memcpy(c, pse_cone_c + phase * PSE_CONE_VARIABLES, sizeof c);
    memcpy(G, pse_cone_G + phase * PSE_CONE_G_ENTRIES, sizeof G);
    memcpy(A, pse_cone_A + phase * PSE_CONE_A_ENTRIES, sizeof A);
    memcpy(G_starts, pse_cone_G_starts, sizeof G_starts);
    memcpy(A_starts, pse_cone_A_starts, sizeof A_starts);
    memcpy(h, pse_cone_h, sizeof h);
    for (int r = 0; r < PSE_CONE_ROWS; r++) {
        b[r] = Y[r] / unit;
    }
    for (int i = 0; i < PSE_CONE_VARIABLES - 1; i++) {
        c[i] /= unit;
    }

    /* The row indices are all that it only reads. */
    pwork *work = ECOS_setup(PSE_CONE_VARIABLES, PSE_CONE_HEIGHT, PSE_CONE_ROWS, 2 * PSE_CONE_ROWS,
                             1, &cone, 0, G, G_starts, (idxint *)pse_cone_G_rows, A, A_starts,
                             (idxint *)pse_cone_A_rows, c, h, b);
    if (work == NULL) {
        return 0;
    }
    work->stgs->verbose = 0;
    work->stgs->abstol = work->stgs->reltol = work->stgs->feastol = PSE_CONE_TOLERANCE;
    const idxint status = ECOS_solve(work);
    const pfloat *nu = work->x + PSE_CONE_VARIABLES - 1 - 2 * PSE_CONE_ROWS;
    for (int r = 0; r < PSE_CONE_ROWS; r++) {
        z[r] = Y[r] - unit * (nu[r] - nu[PSE_CONE_ROWS + r]);
    }
    ECOS_cleanup(work, 0);
    return status == ECOS_OPTIMAL || status == ECOS_OPTIMAL + ECOS_INACC_OFFSET;
}

/* An interior-point method loses as many digits as the lie has, so lies are cut down first. That
 * leaves the solution as it is, unless it comes near the cut; the cut is then moved out. */
int PSE_CONE_FUNCTION(int phase, const double *Y, double *z)
{
    double near[PSE_CONE_ROWS], cut = PSE_CONE_FIRST_CUT;
    for (int attempt = 0; attempt < PSE_CONE_CUTS; attempt++, cut *= PSE_CONE_GROWTH) {
        int clear = 1;
        for (int r = 0; r < PSE_CONE_ROWS; r++) {
            near[r] = fmax(-cut, fmin(Y[r], cut));
        }
        if (!PSE_CONE_HEAP_SUFFICES() ||
            !pse_cone_solve(phase, cut / PSE_CONE_FIRST_CUT, near, z)) {
            return 0;
        }
        for (int r = 0; r < PSE_CONE_ROWS; r++) {
            clear &= near[r] == Y[r] || fabs(z[r]) <= cut / 2;
        }
        if (clear) {
            return 1;
        }
    }
    return 0;
}
