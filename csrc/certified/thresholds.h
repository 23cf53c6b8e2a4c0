/* Every threshold of the certified method, each with its reason. The NumPy reference reads this
 * file too, so each is a plain number. Those that follow from `false_alarm` are in the tables. */
#ifndef PSE_THRESHOLDS_H
#define PSE_THRESHOLDS_H

/* --- The filter --- */

/* A reading whose score is past this is never used: at three times the threshold, in deviations,
 * no pull on the prediction explains it. */
#define PSE_GROSS 9
/* A jump whose onset scores less than this, twice the threshold in deviations, may have been two
 * samples from a heavy tail. */
#define PSE_MILD 4
/* Rounding hides a residual whose variance is a smaller share of the noise's than this. */
#define PSE_LEAST_SHARE PSE_R(1e-4)
/* While faults are about, a reading with a skew is left out past this many variances on that side.
 * That costs one honest sample in six, and is all that keeps out reflections of a few deviations.
 */
#define PSE_SLANT 1
/* One score beats another only by this share, so that rounding does not choose between twins. */
#define PSE_TIE PSE_R(1e-4)

/* --- The levels of noise and motion; they multiply variances --- */

/* Steps with readings for which the levels are measured after a test has failed, and samples for
 * which a hold is on record: four memories of the running means. */
#define PSE_WATCH 64
/* The memory of the running means, in samples: long enough to know a variance to a third. */
#define PSE_LEVEL_MEMORY 16
/* A sample counts for no more than this many times the level, so one alone cannot raise it. Two in
 * a row pass that with probability 4e-9. */
#define PSE_LEVEL_CLIP 16
/* The most that a level is multiplied by in one step, so that a single jolt is soon forgotten. */
#define PSE_LEVEL_SURGE 128
/* A level leaves 1 when the mean passes the first, and returns under the second. With a right model
 * the mean is about 0.6, so it seldom does the one, and soon the other. */
#define PSE_LEVEL_ON 2
#define PSE_LEVEL_OFF PSE_R(1.25)
/* The most that a level falls in one step, as a share. */
#define PSE_LEVEL_FALL PSE_R(0.02)
/* No level is higher, so that all stays within the range of a float32. */
#define PSE_LEVEL_MOST PSE_R(1e12)
/* The share of its mean that a silent sensor loses at each step, or dead ones would hold a level.
 */
#define PSE_LEVEL_STALE PSE_R(0.001)
/* The noise level is this many times the mean, which runs low and trails a burst. */
#define PSE_NOISE_MARGIN 3
/* The motion level falls while surprises are under this. Where Q hardly shows in them, a level that
 * aimed at 1 would never come down. */
#define PSE_MOTION_RELAX PSE_R(1.25)
/* A snapshot checks a channel if the others supply at least this share of what is known of it. */
#define PSE_CHECKED PSE_R(0.01)
/* The weight of a prior that only keeps a fit regular, per typical deviation of a state. */
#define PSE_FAINT PSE_R(1e-3)

/* --- Witnesses --- */

/* Unsurprising samples after a restart before a witness is heard again. With fewer, it knows too
 * little to disagree with anything. */
#define PSE_ELIGIBLE 3
/* A restart leaves at most this share of the surprise that caused it. The bound pays for what
 * remains with a factor of 1 / (1 - this). */
#define PSE_FADE PSE_R(0.0625)
/* The share that is left of a witness which would have unwrapped an angle otherwise. */
#define PSE_PARTED PSE_R(1e-9)
/* A prior is widened by this share of each state's scale, so that its information is finite. */
#define PSE_PRIOR_FLOOR PSE_R(1e-2)
/* Rounding errors of this many deviations a step do not matter, even summed over a memory. */
#define PSE_NEGLIGIBLE PSE_R(0.004)
/* No witness is faded to a smaller share at once, so that its factor stays regular. */
#define PSE_FORGOTTEN PSE_R(1e-30)

/* --- Curvature; these are squares, of remainders in deviations of the noise --- */

/* For a Gaussian error, the mean square of a remainder is this many times that at one deviation. */
#define PSE_KURTOSIS 3
/* A witness certifies nothing while one step's remainders pass this: they outweigh the noise. */
#define PSE_BENT 1
/* It is then faded until those that it remembers are this share of its limit, so that a poor start
 * leaves little behind. */
#define PSE_BEND_SHARE PSE_R(0.25)
/* The samples over which they are summed. Unlike noise they do not cancel, but the process noise
 * soon makes a witness forget what they have moved. */
#define PSE_BEND_MEMORY 16

/* --- Evidence --- */

/* Steps in a round. Testing and fading the sums once a round, not once a step, saves most of
 * their cost, and delays an alarm by less than the short memory does. */
#define PSE_ROUND 4
/* The memories in steps: one finds a lie of a few deviations quickly, the other a smaller one. */
#define PSE_SHORT_MEMORY 16
#define PSE_LONG_MEMORY 128
/* Sensors that have raised a level are not the model's, and their noise is not white either. This
 * share of a deviation is then taken to remain in any mean, fading over the rounds of the second.
 */
#define PSE_WANDER PSE_R(0.2)
#define PSE_WARY 1024
/* A channel whose samples weigh less than this has been silent too long to count. */
#define PSE_HEARD PSE_R(0.25)
/* A sum of corrections also holds the error at both ends of the memory: this many P's worth, which
 * covers any correlation between the two. */
#define PSE_ENDS 4
/* Evidence starts afresh when the filter's variance has fallen this many times, since the
 * corrections of the vaguer filter would drown all else. */
#define PSE_SHARPENING 16

/* --- The review; leads are in units of chi-squared --- */

/* The most that a sensor's own surprises count for: enough to tip a review, where an onset is all
 * there is to go by, but soon outweighed. */
#define PSE_STRAIN 40
/* The evidence that makes a sensor worth trying in a rival set: two deviations. */
#define PSE_WORTH_TRYING 4
/* The lead by which a rival set takes over. With none, noise would swap like sets at every turn. */
#define PSE_EXCHANGE 6
/* The lead over all sets without it that makes a sensor a suspect: four deviations. */
#define PSE_CONVICTION 16
/* In a dispute between two sides, the regression's own errors grow with the evidence. So a sensor
 * that cannot be outvoted must also lead by this share of it; unless its own surprises count for
 * more than the second, which an honest sensor's seldom do. */
#define PSE_DISPUTE PSE_R(0.25)
#define PSE_BETRAYED 30
/* A rival set may grow this far past the number of the accused, since liars that mask each other
 * only show in pairs. */
#define PSE_BEYOND 2
/* A sensor's own samples without a sign of fault before it is cleared: longer than the short
 * memory, so that the verdict rests on fresh evidence. */
#define PSE_PROBATION 24
/* The lead of "no offset" over the offset in the memories, summed over a suspect's latest
 * samples, that shows its lie to have stopped. A lie that goes on reaches it with probability 6e-6.
 */
#define PSE_ACQUITTAL 24

/* --- The search for agreement --- */

/* A move may be this many times further, in the filter's deviations, than the witnesses dissent in
 * theirs. So a fit that barely sees a state leaves it alone. */
#define PSE_REACH 256
/* The same for a nonlinear model, where the fit holds only near the estimate. */
#define PSE_CURVED_REACH 16
/* Sets of units that a lap of the search tries in turn, before it tries the likeliest again. */
#define PSE_SEARCH_BUDGET 4
/* Rounds of least squares, each with the biases that suit the last. */
#define PSE_BIAS_ROUNDS 6
/* A move is cut short by bisection, to a quarter of its length. */
#define PSE_MOVE_HALVINGS 2
/* Fits without any agreement, and no fewer than a lap has, after which the model and not a sensor
 * is taken to have been wrong, and the dissenting witnesses restart. */
#define PSE_PATIENCE 16
/* The most steps that a start waits to hear from every sensor, so that a dead one does not keep the
 * liars from being named. */
#define PSE_OPENING 1024

#endif
