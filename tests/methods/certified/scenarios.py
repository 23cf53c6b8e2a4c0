"""Small runs, each with one thing that the method must get right. Each returns whether it did."""

import numpy as np

import pysecest
from pysecest import Model, Sensor, Status


def walk(Q=0.01, count=3, **keys):
    sensors = [Sensor(f"s{i}", 1, 1, **keys) for i in range(count)]
    return Model(A=1, Q=Q, P0=1, sensors=sensors, max_attacked=1)


def reckoner():
    """A slow plant with a single sensor."""
    return Model(
        A=1, Q=1e-3, P0=0.1, sensors=[Sensor("gnss", 1, 1)], max_attacked=1, defence="detect"
    )


def drawn(model, steps, seed=0):
    """The truth, and white noise."""
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.normal(size=(steps, 1)), axis=0) * model.Q[0, 0] ** 0.5
    return x, rng.normal(size=(steps, len(model.sensors)))


def smooth(noise, memory):
    """Errors of about one deviation that change slowly."""
    errors = noise.copy()
    for k in range(1, len(errors)):
        errors[k] = (1 - 1 / memory) * errors[k - 1] + (2 / memory) ** 0.5 * noise[k]
    return errors


def estimate(model, y):
    return pysecest.design(model).estimator().run(y)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def a_small_bias_is_found():
    x, noise = drawn(model := walk(), 150)
    noise[50:, 0] += 3
    return estimate(model, x + noise).suspected[80:, 0].all()


def a_liar_that_stops_is_taken_back_at_once():
    x, noise = drawn(model := walk(), 130)
    noise[20:100, 0] += 30
    named = estimate(model, x + noise).suspected[:, 0]
    return named[20:100].all() and not named[110:].any()


def a_noisy_liar_stays_out():
    x, noise = drawn(model := walk(), 150)
    noise[20:, 0] *= 10
    return estimate(model, x + noise).suspected[50:, 0].mean() > 0.95


def a_ramp_is_kept_out():
    x, noise = drawn(model := walk(), 200)
    noise[20:, 0] += 0.3 * np.arange(180)
    out = estimate(model, x + noise)
    return out.suspected[50:, 0].all() and not out.suspected[:, 1:].any()


def smooth_errors_are_no_lie():
    x, noise = drawn(model := walk(), 300, seed=1)
    return not estimate(model, x + 0.4 * smooth(noise, 100)).suspected.any()


def nor_are_they_a_wrong_model():
    x, noise = drawn(model := reckoner(), 300, seed=1)
    out = estimate(model, x + smooth(noise, 30))
    return np.all(out.levels == 1) and not out.suspected.any()


def a_burst_beside_a_liar_does_not_let_it_in():
    x, noise = drawn(model := walk(count=4), 120)
    noise[20:, 0] += 4
    noise[80:86, 1] += 50
    return estimate(model, x + noise).suspected[50:, 0].all()


def a_short_burst_excludes_nobody():
    x, noise = drawn(model := walk(), 80)
    noise[40:43, 1] += 50
    out = estimate(model, x + noise)
    return not out.suspected[43:].any()


def while_outliers_are_about_far_readings_are_skipped():
    y = np.zeros((40, 5))
    y[10, 0] = y[15, 1] = y[20, 2] = 50
    y[30, 3] = 4
    return abs(estimate(walk(count=5), y).x[30, 0]) < 1e-9


def and_on_the_side_of_a_skew_near_ones_too():
    y = np.zeros((40, 5))
    y[10, 0] = y[15, 1] = y[20, 2] = 50
    y[30, 3] = 2
    return abs(estimate(walk(count=5, skew="high"), y).x[30, 0]) < 1e-9


def a_stuck_sensor_is_named():
    x, noise = drawn(model := walk(1e-6), 120)
    y = x + noise
    y[80:, 0] = 0.1
    return estimate(model, y).suspected[100:, 0].all()


def a_plant_that_is_moved_is_followed():
    x, noise = drawn(model := walk(1e-4), 80)
    x[30:] += 1000
    out = estimate(model, x + noise)
    return np.abs(out.x - x)[40:].max() < 3 and np.all(out.status[60:] == Status.OK)


def so_is_one_that_moves_more_than_modelled():
    x, noise = drawn(model := walk(1e-3), 200)
    x[30:, 0] += 10 * np.sin(np.arange(170) / 30)
    return rms((estimate(model, x + noise).x - x)[80:]) < 1


def shared_noise_raises_the_level():
    x, noise = drawn(model := walk(), 200)
    noise[30:] *= 4
    out = estimate(model, x + noise)
    return np.all(out.levels[60:, 0] > 16) and np.mean(out.status[60:] == Status.OK) > 0.99


def and_it_lasts_from_one_burst_to_the_next():
    x, noise = drawn(model := walk(), 150)
    noise[20:50] *= 10
    noise[110:] *= 10
    return np.all(estimate(model, x + noise).levels[40:, 0] > 50)


def a_liar_is_found_in_shared_noise():
    x, noise = drawn(model := walk(), 200)
    noise[20:] *= 5
    noise[100:, 0] += 60
    named = estimate(model, x + noise).suspected
    return named[110:, 0].all() and not named[60:, 1:].any()


def a_sole_sensor_that_jumps_is_not_followed():
    x, noise = drawn(model := reckoner(), 200)
    noise[100:] += 50
    out = estimate(model, x + noise)
    return out.suspected[100:].all() and np.abs(out.x - x).max() < 1.5


def nor_is_one_that_drifts_late_in_a_run():
    model = reckoner().replace(Q=0.01)
    x, noise = drawn(model, 500)
    noise[470:, 0] += 0.25 * np.arange(30)
    out = estimate(model, x + noise)
    return out.suspected[-1, 0] and abs(out.x - x)[-1, 0] < 2


def weak(seen=0.02, A=0.99, Q=0.1, bias=0.0):
    """Without `a`, the second state is hardly seen. So a lane that hears `a` can absorb its lie."""
    rows = {"a": [1, 1], "b": [0, seen], "c": [1, 0], "d": [1, 0], "e": [0, seen]}
    sensors = [Sensor(name, row, 1, bias=bias) for name, row in rows.items()]
    model = Model(A=np.diag([1, A]), Q=[1e-3, Q], P0=0.1, sensors=sensors, max_attacked=1)
    return model, np.random.default_rng(0).normal(size=(300, 5))


def a_lie_that_the_plant_could_explain_stays_out():
    model, y = weak()
    y[30:, 0] += 10
    return estimate(model, y).suspected[40:, 0].all()


def also_through_a_burst_of_another_sensor():
    model, y = weak()
    y[30:, 0] += 10
    y[200:204, 2] += 50
    return estimate(model, y).suspected[204:, 0].all()


def a_precise_sensor_with_a_small_bias_stays_out():
    sensors = [Sensor("a", 1, 0.01), Sensor("b", 1, 1), Sensor("c", 1, 1)]
    model = Model(A=1, Q=0.01, P0=1, sensors=sensors, max_attacked=1)
    x, noise = drawn(model, 250)
    y = x + noise * [0.1, 1, 1]
    y[30:, 0] += 1.2
    return estimate(model, y).suspected[80:, 0].all()


def and_while_biases_would_excuse_the_rest():
    def stays_out(seen, bias, lie):
        model, y = weak(seen=seen, A=1, Q=0.1, bias=bias)
        y *= 0.3
        y[30:, 0] += lie
        return estimate(model, y).suspected[30:, 0].all()

    return stays_out(0.1, 1.5, 10.5) and stays_out(0.05, 2, 17)


def still_out(lie, offset):
    """The mean number of samples for which a sensor is named after a lie that ends at 120."""
    counts = []
    for seed in range(6):
        x, noise = drawn(model := walk(), 400, seed)
        noise[20:120, 0] += lie
        noise[:, 0] += offset
        counts.append(estimate(model, x + noise).suspected[120:, 0].sum())
    return np.mean(counts)


def one_whose_lie_fades_is_taken_back_in_time():
    return still_out(np.linspace(8, 0, 100), 0) < 50


def also_if_a_small_offset_remains():
    return still_out(np.linspace(8, 0, 100), 0.4) < 280 / 2
