/* The search for all but max_attacked units that agree on one state, at one fit a step.
 *
 * An attempt leaves some units out, and then drops dissenters one by one while there is room. A lap
 * of attempts begins without the doubted, then with all, then without each of a few more sets of
 * units, which come in turn. */
#ifndef PSE_SEARCH_H
#define PSE_SEARCH_H

#include "certified/agreement.h"

typedef struct {
    int budget; /* those sets, per lap */
} pse_search_tables;

typedef struct {
    PSE_HAS_TABLES(search)
    uint8_t attempts;                         /* begun in this lap */
    uint8_t going;                            /* the last of them has yet to succeed or fail */
    uint8_t lapped;                           /* a lap has ended since the search began */
    PSE_ARRAY(uint8_t, without, sensors);     /* whom that attempt has left out so far */
    PSE_ARRAY(int32_t, cursor, max_attacked); /* the next of those sets */
} pse_search_state;

PSE_INLINE void pse_search_restart(pse_search_state *s)
{
    s->attempts = s->going = s->lapped = 0;
}

PSE_LOCAL void pse_search_begin(pse_search_state *s, const pse_plant_state *p,
                                const uint8_t *doubted)
{
    const pse_plant_tables *plant = PSE_TABLES(plant, p);
    for (int i = 0; i < plant->sensors; i++) {
        s->without[i] = s->attempts == 0 && doubted[i];
    }
    if (s->attempts++ >= 2) {
        for (int j = 0; j < plant->max_attacked; j++) {
            pse_units_mark(p, s->without, s->cursor[j], 1);
        }
        pse_subset_next(s->cursor, plant->max_attacked, plant->units);
    }
}

/* Ends the attempt, and with the last one or with `lap` the lap. */
PSE_INLINE void pse_search_end(pse_search_state *s, int lap)
{
    s->going = 0;
    if (lap || s->attempts == 2 + PSE_TABLES(search, s)->budget) {
        s->attempts = 0;
        s->lapped = 1;
    }
}

/* Shortens a move that satisfies the members to the fewest quarters of it that do. Agreement is
 * convex, and not all agree without any. work: n more than for a dissenter. */
PSE_LOCAL void pse_search_shorten(const pse_agreement_state *a, pse_witness_state *w,
                                  const pse_plant_state *p, pse_real *dx, pse_real *work)
{
    const int n = PSE_TABLES(plant, p)->n;
    pse_real enough = 1;
    for (int halvings = 1; halvings <= PSE_MOVE_HALVINGS; halvings++) {
        const pse_real share = enough - 1 / (pse_real)(1 << halvings);
        pse_copy(work, dx, n);
        pse_scale(work, share, n);
        enough = pse_agreement_dissenter(a, w, p, work, work + n) < 0 ? share : enough;
    }
    pse_scale(dx, enough, n);
}

/* Goes on with the search. If it succeeds, the units are the members, and dx goes only as far as
 * they require. work: as for the fit. */
PSE_LOCAL int pse_search_step(pse_search_state *s, pse_agreement_state *a, pse_witness_state *w,
                              const pse_plant_state *p, const uint8_t *doubted, pse_real *dx,
                              pse_real *work)
{
    if (!s->going) {
        pse_search_begin(s, p, doubted);
    }
    int room = pse_agreement_enrol(a, w, p, s->without);
    if (room >= 0) {
        const int dissenter = pse_agreement_fit(a, w, p, dx, work);
        if (dissenter < 0) {
            pse_search_shorten(a, w, p, dx, work);
            pse_search_end(s, 1);
            return 1;
        }
        room -= pse_agreement_drop(a, p, pse_units_of(p, dissenter));
        s->without[dissenter] = s->going = 1;
    }
    if (room < 0) {
        pse_search_end(s, 0);
    }
    return 0;
}

#endif
