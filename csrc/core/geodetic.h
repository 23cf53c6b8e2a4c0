/* Between places on the WGS 84 ellipsoid and a tangent plane whose origin is set at run time.
 *
 * Angles are whole numbers of 1e-7 degrees, as receivers give them. Only their differences become
 * reals, and no result is a difference of large numbers, so float32 keeps the centimetres. */
#ifndef PSE_GEODETIC_H
#define PSE_GEODETIC_H

#include "core/elementary.h"

#define PSE_EQUATOR_RADIUS PSE_R(6378137.0)
#define PSE_ECCENTRICITY_SQUARED PSE_R(0.00669437999014)
#define PSE_HALF_TURN 1800000000
#define PSE_RADIANS_PER_COUNT (PSE_PI / PSE_HALF_TURN)

/* The radius of curvature at a latitude: along the meridian, or else across it. */
PSE_LOCAL pse_real pse_geodetic_radius(pse_real latitude, int along)
{
    const pse_real sine = pse_sin(latitude), w2 = 1 - PSE_ECCENTRICITY_SQUARED * sine * sine;
    return PSE_EQUATOR_RADIUS / pse_sqrt(w2) * (along ? (1 - PSE_ECCENTRICITY_SQUARED) / w2 : 1);
}

/* 1 - cos x, without the cancellation. */
PSE_INLINE pse_real pse_geodetic_versine(pse_real x)
{
    const pse_real sine = pse_sin(x / 2);
    return 2 * sine * sine;
}

/* North, east and down of the place whose latitude, longitude and height are `apart` from those of
 * the origin, in radians and metres. */
PSE_LOCAL void pse_geodetic_local(pse_real latitude, pse_real height, const pse_real *apart,
                                  pse_real *local)
{
    const pse_real there = latitude + apart[0], high = height + apart[2];
    const pse_real meridian = pse_geodetic_radius(latitude + apart[0] / 2, 1) + high;
    const pse_real parallel = (pse_geodetic_radius(there, 0) + high) * pse_cos(there);
    const pse_real inwards = parallel * pse_geodetic_versine(apart[1]);
    local[0] = meridian * pse_sin(apart[0]) + inwards * pse_sin(latitude);
    local[1] = parallel * pse_sin(apart[1]);
    local[2] = meridian * pse_geodetic_versine(apart[0]) + inwards * pse_cos(latitude) - apart[2];
}

/* The inverse. Each pass divides the error by the distance to the earth's axis over that to the
 * origin. */
PSE_LOCAL void pse_geodetic_apart(pse_real latitude, pse_real height, const pse_real *local,
                                  pse_real *apart)
{
    const pse_real meridian = pse_geodetic_radius(latitude, 1) + height;
    const pse_real parallel = (pse_geodetic_radius(latitude, 0) + height) * pse_cos(latitude);
    apart[0] = apart[1] = apart[2] = 0;
    for (int pass = 0; pass < 5; pass++) {
        pse_real reached[3];
        pse_geodetic_local(latitude, height, apart, reached);
        apart[0] += (local[0] - reached[0]) / meridian;
        apart[1] += (local[1] - reached[1]) / parallel;
        apart[2] -= local[2] - reached[2];
    }
}

/* A sum or a difference of two angles, within half a turn of zero. */
PSE_INLINE int32_t pse_geodetic_wrapped(int64_t angle)
{
    const int turns = (angle > PSE_HALF_TURN) - (angle < -PSE_HALF_TURN);
    return (int32_t)(angle - 2 * (int64_t)PSE_HALF_TURN * turns);
}

/* An angle in radians, as a count. */
PSE_INLINE int32_t pse_geodetic_count(pse_real angle)
{
    const pse_real count = pse_clip(angle, PSE_PI) / PSE_RADIANS_PER_COUNT;
    return (int32_t)(count + (count < 0 ? PSE_R(-0.5) : PSE_R(0.5)));
}

#endif
