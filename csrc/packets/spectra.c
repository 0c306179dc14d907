/* The spectra of adjoint sources. */
#include "fan.h"
#include "vcomplex.h"

void RB_NAME(rb_analyse)(const rb_tones *t, const double *trace, double gain, int centre,
                         float *out)
{
    enum { VECTORS = 2 * RB_TONE_BLOCK / LANES };
    const int width = 2 * t->tone_count, first = centre - t->half_length;
    const int stop =
        centre + t->half_length < t->samples ? centre + t->half_length + 1 : t->samples;
    for (int k = 0; k < width; k += 2 * RB_TONE_BLOCK) {
        vfloat sums[VECTORS] = {0};
        for (int i = first < 0 ? 0 : first; i < stop; i++) {
            const float *weights = t->analysis + (size_t)(i - first) * width + k;
            /* The rounding turns values that would become subnormal, and slow, into zeros. */
            const float value = (float)((gain * trace[i] + 1) - 1);
            for (int v = 0; v < VECTORS; v++) sums[v] += value * load(weights + v * LANES);
        }
        for (int v = 0; v < VECTORS; v++) store(out + k + v * LANES, sums[v]);
    }
}

void RB_NAME(rb_transform)(const float *samples, int count, float t0, float dt, const float *omega,
                           float complex *out)
{
    /* Horner's rule, restarted often enough that the error of its phasor does not build up. */
    enum { VECTORS = RB_NODES / LANES, RUN = 256 };
    vcomplex turn[VECTORS], total[VECTORS] = {0};
    for (int v = 0; v < VECTORS; v++) turn[v] = phasor(-dt * load(omega + v * LANES));
    for (int first = 0; first < count; first += RUN) {
        vcomplex sums[VECTORS] = {0};
        for (int i = (count < first + RUN ? count : first + RUN) - 1; i >= first; i--)
            for (int v = 0; v < VECTORS; v++)
                sums[v] = times(sums[v], turn[v]), sums[v].re += samples[i];
        for (int v = 0; v < VECTORS; v++)
            total[v] = plus(total[v],
                            times(sums[v], phasor(-(t0 + first * dt) * load(omega + v * LANES))));
    }
    for (int n = 0; n < RB_NODES; n++)
        out[n] = total[n / LANES].re[n % LANES] + I * total[n / LANES].im[n % LANES];
}
