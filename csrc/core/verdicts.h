/* What an estimator can say of each sensor, and of itself. */
#ifndef PSE_VERDICTS_H
#define PSE_VERDICTS_H

enum { PSE_IN_USE, PSE_OUTLIER, PSE_EXCLUDED, PSE_RECOVERING, PSE_SILENT };

enum {
    PSE_REASON_MODEL = 1,          /* the plant or its inputs are not as modelled */
    PSE_REASON_DISPUTED = 2,       /* sensors disagree, and nothing settles who is right */
    PSE_REASON_AMBIGUOUS = 4,      /* the sensors that are believed leave a second solution */
    PSE_REASON_TOO_MANY_LIARS = 8, /* more are set aside than max_attacked */
    PSE_REASON_STARTING = 16,      /* the sensors have hardly been heard yet */
    PSE_REASON_PRECISION = 32,     /* rounding matters beside the noise */
    PSE_REASON_CURVATURE = 64,     /* the model is far from linear over the error */
    PSE_REASON_COASTING = 128,     /* no sensor in use sees some state */
    PSE_REASON_NO_BOUND = 256      /* this design has none */
};

#endif
