/* Every threshold by which the certified method decides whom to believe. The reference reads them
 * from here, and tests/methods/certified/test_thresholds.py fails without any one of them. Three
 * more follow from `false_alarm`: see pse_lane_tables.
 *
 * Costs are -2 log likelihood, and distances are squared deviations of the innovation. */
#ifndef PSE_THRESHOLDS_H
#define PSE_THRESHOLDS_H

/* ---- Readings */

/* A reading this near is ordinary, and no sign that the model is wrong or a sole sensor lies. */
#define PSE_ORDINARY 4
/* One beyond this is far. Far readings are skipped while outliers are known to be about. */
#define PSE_FAR 9
/* And then, on the side of a sensor's skew, so are those beyond this. */
#define PSE_SKEW_GATE 1
/* The most that the readings' distance is on average, while the model fits them. */
#define PSE_MISFIT 2
/* A sensor is stuck once it has repeated itself this many times longer than ever before. */
#define PSE_STUCK 8

/* ---- Memories, in samples */

/* Of what may change quickly: a bias, and the offset of a sensor that is left out. */
#define PSE_SHORT_MEMORY 8
/* Of how noisy a sensor is. */
#define PSE_NOISE_MEMORY 16
/* Of what changes slowly: the offset of a sensor that is believed, and how recent any trouble is.
 */
#define PSE_LONG_MEMORY 64

/* ---- The cost of calling a sensor a liar */

/* The most that one of its readings costs: any lie can jump. */
#define PSE_LIE_CAP 12
/* For each sample that agrees with the lane after all, so that a lie which ends is forgiven. */
#define PSE_TOLL PSE_R(0.05)
/* For each reading with none of the noise that R allows, or with an offset that biases could make.
 * The errors of real sensors are often smooth, and following them is not finding a lie. */
#define PSE_SMOOTH_TOLL PSE_R(0.5)
/* Refunded for each sample of an excluded sensor that still disagrees. Where the geometry is weak,
 * a lane that has swallowed the lie fits as well, and would otherwise win by the tolls. */
#define PSE_REFUND PSE_R(0.3)
/* Added to that for an outlier which a lane must bear with: see pse_contest_tolerated. */
#define PSE_OUTLIER_TOLL 6
/* For changing from one model of the lie to the other. */
#define PSE_SWITCH 6
/* The most evidence that it takes to get back. It is below the cap, so a jump back is enough. */
#define PSE_READMIT 10

/* ---- When the model is wrong */

/* The quick lane has this many times the process noise. The calm one has less, by its root. */
#define PSE_AGILITY 30
/* A raised noise level is this many times what the sensors show, since bursts have heavy tails. */
#define PSE_NOISE_MARGIN 3
/* The share by which it falls in a step, at most: bursts come in trains. */
#define PSE_NOISE_FALL PSE_R(0.02)
/* A fallback lane starts afresh once the variance of its prediction has grown this many times. */
#define PSE_STALE 4

#endif
