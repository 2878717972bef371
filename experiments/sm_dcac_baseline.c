/* The compiled baseline of the speed benchmark: tabular SM-DCAC, paper preset, on gosavi-2007.
 * Usage: sm_dcac_baseline SEEDS FLIGHTS. Prints decisions, CPU seconds and revenue per flight. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { CLASSES = 3, BINS = 64, ROOM = 512, CAPACITY = 100 };
static const float FARE[] = {350, 275, 199}, FEE[] = {10, 50, 100}, CANCEL[] = {0.3f, 0.2f, 0.1f};
static const float HORIZON = 100, RATE = 1.4f, BUMP = 400, WIDTH = 1490.45f, GAMMA = 0.01f;

static uint64_t state;

static inline float uniform(void) { /* a 64-bit multiply-and-fold generator */
    state += 0xa0761d6478bd642fULL;
    __uint128_t wide = (__uint128_t)state * (state ^ 0xe7037ed1a0b428dbULL);
    return ((int)(((uint64_t)(wide >> 64) ^ (uint64_t)wide) >> 41) + 0.5f) * 0x1p-23f;
}

static double train(int flights, long *decisions) {
    static float table[(CLASSES + 1) * BINS][3]; /* Q(refuse), Q(sell), J */
    float days[ROOM], lost_fares[ROOM], refunds[ROOM];
    double revenue = 0;
    long k = 0;
    memset(table, 0, sizeof table);
    for (int flight = 0; flight < flights; flight++) {
        int count = 0;
        days[0] = HORIZON;
        for (float t = HORIZON; count < ROOM - 2 && (t += logf(uniform()) / RATE) > 0;)
            days[++count] = t;
        days[count + 1] = 0;
        memset(lost_fares, 0, (count + 2) * sizeof(float));
        memset(refunds, 0, (count + 2) * sizeof(float));

        int product = -1, row = 0, flying = 0;
        float fares = 0;
        for (int i = 0; i <= count; i++) {
            float *here = table[row], reward = 0;
            int sell = product >= 0 && uniform() * (1 + expf(here[0] - here[1])) < 1;
            if (sell) {
                float fate = uniform();
                reward = FARE[product];
                fares += reward;
                if (fate < CANCEL[product]) {
                    float when = days[i] * fate / CANCEL[product];
                    int step = i + 1;
                    for (int span = count + 1 - i; span > 1; span -= span / 2)
                        step += days[step + span / 2 - 1] >= when ? span / 2 : 0;
                    lost_fares[step] += reward;
                    refunds[step] += reward - FEE[product];
                } else
                    flying++;
            }
            fares -= lost_fares[i + 1];
            reward -= refunds[i + 1];
            if (i == count) {
                reward -= flying > CAPACITY ? BUMP * (flying - CAPACITY) : 0;
                row = 0;
            } else {
                float mark = uniform();
                int level = fares * (1 / WIDTH);
                product = (mark >= 0.1f) + (mark >= 0.3f);
                row = (product + 1) * BINS + (level < BINS ? level : BINS - 1);
            }
            float later = ++k + 1, step_size = 0.01f / later;
            float target = reward + expf(-GAMMA * (days[i] - days[i + 1])) * table[row][2];
            here[2] += step_size * logf(later) * (target - here[2]);
            float moved = here[sell] + step_size * (target - here[2]);
            here[sell] = moved > 1e6f ? 1e6f : moved < -1e6f ? -1e6f : moved;
            revenue += reward;
        }
        *decisions += count;
    }
    return revenue / flights;
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    int seeds = atoi(argv[1]), flights = atoi(argv[2]);
    long decisions = 0;
    double revenue = 0;
    clock_t start = clock();
    for (int seed = 0; seed < seeds; seed++) {
        state = seed * 0x9e3779b97f4a7c15ULL;
        revenue += train(flights, &decisions) / seeds;
    }
    printf("%ld %f %f\n", decisions, (double)(clock() - start) / CLOCKS_PER_SEC, revenue);
}
