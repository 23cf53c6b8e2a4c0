/* A nonlinear model's straight-line programs. Each reads the state x, the inputs u and further
 * values v, and writes a vector and those entries of a matrix that are not always zero.
 *
 * Generated code has them as functions. The extension evaluates them from a tape, so it needs no
 * compiler. Both do the same operations on the same operands. */
#ifndef PSE_PROGRAM_H
#define PSE_PROGRAM_H

#include "core/elementary.h"
#include "core/linalg.h"

/* A program is runs of one operation: a count, the opcode, and two operands for each. A count of 0
 * ends it. Every result takes the next register. In generated code these tables are empty. */
typedef struct {
    int constants; /* the first registers */
    int registers;
    const int32_t *start; /* per program: its place on the tape */
    const int32_t *tape;
    const pse_real *numbers; /* the constants */
} pse_program_tables;

typedef struct {
    PSE_HAS_TABLES(program)
    PSE_ARRAY(pse_real, registers, registers);
} pse_program_state;

PSE_INLINE void pse_program_init(pse_program_state *s)
{
    pse_copy(s->registers, PSE_TABLES(program, s)->numbers, PSE_TABLES(program, s)->constants);
}

#ifdef PSE_GENERATED
PSE_INLINE void pse_program_run(pse_program_state *s, int program, const pse_real *x,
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

PSE_APART void pse_program_run(pse_program_state *s, int program, const pse_real *x,
                               const pse_real *u, const pse_real *v, pse_real *vector,
                               pse_real *matrix)
{
    const pse_program_tables *t = PSE_TABLES(program, s);
    const pse_real *r = s->registers;
    pse_real *next = s->registers + t->constants;
    for (const int32_t *tape = t->tape + t->start[program]; tape[0] > 0;) {
        int32_t count = *tape++;
        switch (*tape++) {
            PSE_RUN(0, *next++ = r[a] + r[b]);
            PSE_RUN(1, *next++ = r[a] - r[b]);
            PSE_RUN(2, *next++ = r[a] * r[b]);
            PSE_RUN(3, *next++ = pse_divide(r[a], r[b]));
            PSE_RUN(4, *next++ = pse_power(r[a], r[b]));
            PSE_RUN(5, *next++ = pse_hypot(r[a], r[b]));
            PSE_RUN(6, *next++ = pse_atan2(r[a], r[b]));
            PSE_RUN(7, *next++ = -r[a]);
            PSE_RUN(8, *next++ = pse_abs(r[a]));
            PSE_RUN(9, *next++ = pse_root(r[a]));
            PSE_RUN(10, *next++ = pse_sin(r[a]));
            PSE_RUN(11, *next++ = pse_cos(r[a]));
            PSE_RUN(12, *next++ = pse_tan(r[a]));
            PSE_RUN(13, *next++ = pse_asin(r[a]));
            PSE_RUN(14, *next++ = pse_acos(r[a]));
            PSE_RUN(15, *next++ = pse_atan(r[a]));
            PSE_RUN(16, *next++ = pse_exp(r[a]));
            PSE_RUN(17, *next++ = pse_log(r[a]));
            PSE_RUN(18, *next++ = pse_tanh(r[a]));
            PSE_RUN(19, *next++ = x[a]);
            PSE_RUN(20, *next++ = u[a]);
            PSE_RUN(21, *next++ = v[a]);
            PSE_RUN(22, vector[b] = r[a]);
            PSE_RUN(23, matrix[b] = r[a]);
        default:
            return;
        }
    }
}
#endif

#endif
