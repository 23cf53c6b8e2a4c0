/* Every threshold of the certified method, each with its reason. The NumPy reference reads this
 * file too, so each is a plain number. Those that follow from `false_alarm` are in the tables. */
#ifndef PSE_THRESHOLDS_H
#define PSE_THRESHOLDS_H

/* --- The filter --- */

/* A reading whose score is past this is never used: at three times the threshold, in deviations,
 * no pull on the prediction explains it. */
#define PSE_GROSS 9
/* Rounding hides a residual whose variance is a smaller share of the noise's than this. */
#define PSE_LEAST_SHARE PSE_R(1e-4)
/* A move is huge if rounding it costs more than one part in this of a deviation. */
#define PSE_HUGE_MOVE 16

/* --- Witnesses --- */

/* Unsurprising samples after a restart before a witness is heard again. With fewer, it knows too
 * little to disagree with anything. */
#define PSE_ELIGIBLE 3
/* A restart leaves at most this share of the surprise that caused it. The bound pays for what
 * remains with a factor of 1 / (1 - this). */
#define PSE_FADE PSE_R(0.0625)

/* --- Evidence --- */

/* Steps in a round. Testing and fading the sums once a round, not once a step, saves most of
 * their cost, and delays an alarm by less than the short memory does. */
#define PSE_ROUND 4
/* The memories in steps: one finds a lie of a few deviations quickly, the other a smaller one. */
#define PSE_SHORT_MEMORY 16
#define PSE_LONG_MEMORY 128
/* A channel whose samples weigh less than this has been silent too long to count. */
#define PSE_HEARD PSE_R(0.25)
/* A sum of corrections also holds the error at both ends of the memory: this many P's worth, which
 * covers any correlation between the two. */
#define PSE_ENDS 4
/* Evidence starts afresh when the filter's variance has fallen this many times, since the
 * corrections of the vaguer filter would drown all else. */
#define PSE_SHARPENING 16

/* --- The review; leads are in units of chi-squared --- */

/* The evidence that makes a sensor worth trying in a rival set: two deviations. */
#define PSE_WORTH_TRYING 4
/* The lead by which a rival set takes over. With none, noise would swap like sets at every turn. */
#define PSE_EXCHANGE 6
/* The lead over all sets without it that makes a sensor a suspect: four deviations. */
#define PSE_CONVICTION 16
/* A rival set may grow this far past the number of the accused, since liars that mask each other
 * only show in pairs. */
#define PSE_BEYOND 2
/* A sensor's own samples without a sign of fault before it is cleared: longer than the short
 * memory, so that the verdict rests on fresh evidence. */
#define PSE_PROBATION 24

/* --- The search for agreement --- */

/* Sets of sensors that the exhaustive search tries in one step, which caps a step's cost. */
#define PSE_SEARCH_BUDGET 4
/* Rounds of least squares, each with the biases that suit the last. */
#define PSE_BIAS_ROUNDS 6
/* The estimate moves in this many even stages, and stops at the first that satisfies all. */
#define PSE_MOVE_STAGES 4
/* Steps without any agreement after which the model, not a sensor, is taken to have been wrong,
 * and the dissenting witnesses restart. */
#define PSE_PATIENCE 16

#endif
