/* A nonlinear model's straight-line programs. Each reads the state x, the inputs u, further
 * values v and the tunable values, and writes a vector and those entries of a matrix that are not
 * always zero.
 *
 * Generated code has them as functions. The extension evaluates them from a tape, so it needs no
 * compiler. Both do the same operations on the same operands. */
#ifndef PSE_PROGRAM_H
#define PSE_PROGRAM_H

#include "core/elementary.h"
#include "core/linalg.h"

/* The kinds of program. Beside each that gives values, one finds where they are undefined, and one
 * how large the terms are that they add up. tuning.h has the only one of the last kind. Only the
 * first kind writes a matrix, so the others are given any array in its place. */
enum { PSE_VALUES, PSE_DOMAIN, PSE_SIZES, PSE_SETTINGS };
/* What a formula can lack at a point. A range at its anchor lacks only the second. */
enum { PSE_NO_VALUE = 1, PSE_NO_SLOPE = 2 };

/* A program is runs of one operation: a count, the opcode, and two operands for each. A count of 0
 * ends it. Every result takes the next register. Generated code has no tape. */
typedef struct {
    int constants; /* the first registers */
    int registers;
    int programs; /* that give values */
    int entries;  /* the most in the vector of one */
    int tunables;
    const int32_t *partial; /* per program, if any can lack something: its entries, or 0 */
    const int32_t *start;   /* kind by kind, per program: its place on the tape */
    const int32_t *tape;
    const pse_real *numbers; /* the constants */
} pse_program_tables;

typedef struct {
    PSE_HAS_TABLES(program)
    PSE_ARRAY(pse_real, registers, registers);
    PSE_ARRAY(pse_real, tuned, tunables);
    PSE_ARRAY(pse_real, found, entries + 1); /* by the last check or size */
} pse_program_state;

PSE_INLINE void pse_program_init(pse_program_state *s)
{
    pse_copy(s->registers, PSE_TABLES(program, s)->numbers, PSE_TABLES(program, s)->constants);
}

#ifdef PSE_GENERATED
PSE_INLINE void pse_program_call(pse_program_state *s, int kind, int program, const pse_real *x,
                                 const pse_real *u, const pse_real *v, pse_real *vector,
                                 pse_real *matrix);
#else
/* Takes the operands of a run as a and b. */
#define PSE_RUN(opcode, statement)                                                                 \
    case opcode:                                                                                   \
        for (; count > 0; count--, tape += 2) {                                                    \
            const int32_t a = tape[0], b = tape[1];                                                \
            (void)b;                                                                               \
            statement;                                                                             \
        }                                                                                          \
        break

PSE_APART void pse_program_call(pse_program_state *s, int kind, int program, const pse_real *x,
                                const pse_real *u, const pse_real *v, pse_real *vector,
                                pse_real *matrix)
{
    const pse_program_tables *t = PSE_TABLES(program, s);
    const pse_real *r = s->registers;
    pse_real *next = s->registers + t->constants;
    for (const int32_t *tape = t->tape + t->start[kind * t->programs + program]; tape[0] > 0;) {
        int32_t count = *tape++;
        switch (*tape++) {
            PSE_RUN(0, *next++ = r[a] + r[b]);
            PSE_RUN(1, *next++ = r[a] - r[b]);
            PSE_RUN(2, *next++ = r[a] * r[b]);
            PSE_RUN(3, *next++ = pse_divide(r[a], r[b]));
            PSE_RUN(4, *next++ = pse_power(r[a], r[b]));
            PSE_RUN(5, *next++ = pse_hypot(r[a], r[b]));
            PSE_RUN(6, *next++ = pse_atan2(r[a], r[b]));
            PSE_RUN(7, *next++ = pse_when(r[a], r[b]));
            PSE_RUN(8, *next++ = pse_within(r[a], r[b]));
            PSE_RUN(9, *next++ = -r[a]);
            PSE_RUN(10, *next++ = pse_abs(r[a]));
            PSE_RUN(11, *next++ = pse_root(r[a]));
            PSE_RUN(12, *next++ = pse_sin(r[a]));
            PSE_RUN(13, *next++ = pse_cos(r[a]));
            PSE_RUN(14, *next++ = pse_tan(r[a]));
            PSE_RUN(15, *next++ = pse_asin(r[a]));
            PSE_RUN(16, *next++ = pse_acos(r[a]));
            PSE_RUN(17, *next++ = pse_atan(r[a]));
            PSE_RUN(18, *next++ = pse_exp(r[a]));
            PSE_RUN(19, *next++ = pse_log(r[a]));
            PSE_RUN(20, *next++ = pse_tanh(r[a]));
            PSE_RUN(21, *next++ = pse_roundoff(r[a]));
            PSE_RUN(22, *next++ = x[a]);
            PSE_RUN(23, *next++ = u[a]);
            PSE_RUN(24, *next++ = v[a]);
            PSE_RUN(25, *next++ = s->tuned[a]);
            PSE_RUN(26, vector[b] = r[a]);
            PSE_RUN(27, matrix[b] = r[a]);
        default:
            return;
        }
    }
}
#endif

PSE_INLINE void pse_program_run(pse_program_state *s, int program, const pse_real *x,
                                const pse_real *u, const pse_real *v, pse_real *vector,
                                pse_real *matrix)
{
    pse_program_call(s, PSE_VALUES, program, x, u, v, vector, matrix);
}

PSE_INLINE int pse_program_is_partial(const pse_program_state *s, int program)
{
    return PSE_TABLES(program, s)->partial && PSE_TABLES(program, s)->partial[program] > 0;
}

/* Returns what a program lacks at these arguments. If anything, `found` is not 0 for each entry
 * that has no value. */
PSE_INLINE int pse_program_check(pse_program_state *s, int program, const pse_real *x,
                                 const pse_real *u, const pse_real *v)
{
    const pse_program_tables *t = PSE_TABLES(program, s);
    if (!pse_program_is_partial(s, program)) {
        return 0;
    }
    const int entries = pse_at_most(t->partial[program], t->entries);
    pse_program_call(s, PSE_DOMAIN, program, x, u, v, s->found, s->registers);
    int lacks = s->found[entries] != 0 ? PSE_NO_SLOPE : 0;
    for (int j = 0; j < entries; j++) {
        lacks |= s->found[j] != 0 ? PSE_NO_VALUE : 0;
    }
    return lacks;
}

/* Leaves in `found` the size of each entry: the most that rounding changes it, in roundoffs. */
PSE_INLINE void pse_program_size(pse_program_state *s, int program, const pse_real *x,
                                 const pse_real *u, const pse_real *v)
{
    pse_program_call(s, PSE_SIZES, program, x, u, v, s->found, s->registers);
}

#endif
