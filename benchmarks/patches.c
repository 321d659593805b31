/* The k-patch model as deSolve's compiled right-hand side. rpar is k, ab, ac, omega, phi, then beta by row. */
#include <math.h>

void rates(int *size, double *t, double *y, double *out, double *extra, int *ip) {
    const double mu_h = 7 * 3.5e-5, gamma_h = 7 * 0.143, alpha_h = 7 * 3.5e-4, mu_m = 7 * 0.09, gamma_m = 7 * 0.143;
    const int k = (int)extra[ip[0]];
    const double *p = extra + ip[0] + 1, season = p[2] * cos(2 * M_PI * *t / 52 + p[3]);
    double per_person[k];
    for (int i = 0; i < k; i++) per_person[i] = 1 / (y[i] + y[k + i] + y[2 * k + i]);
    out[6 * k] = 0;
    for (int i = 0; i < k; i++) {
        double sh = y[i], ih = y[k + i], rh = y[2 * k + i], sm = y[3 * k + i], lm = y[4 * k + i], im = y[5 * k + i];
        double bites = 0, people = 0;
        for (int j = 0; j < k; j++) {
            if (j == i) continue;
            double b = p[4 + i * k + j];
            bites += (1 - b) * im * per_person[i] + b * y[5 * k + j] * per_person[j];
            people += (1 - b) * ih + b * y[k + j];
        }
        double f = p[0] * sh * bites, g = p[1] * sm * per_person[i] * people;
        out[i] = -f + (mu_h + alpha_h) * ih + mu_h * rh;
        out[k + i] = f - (mu_h + gamma_h + alpha_h) * ih;
        out[2 * k + i] = gamma_h * ih - mu_h * rh;
        out[3 * k + i] = -g + mu_m * (lm + im) + season * (sm + lm + im);
        out[4 * k + i] = g - (mu_m + gamma_m) * lm;
        out[5 * k + i] = gamma_m * lm - mu_m * im;
        out[6 * k] += f;
    }
}
