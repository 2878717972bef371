/* A handwritten simulator of family 1 of the re-entrant lines under the c-mu rule, as a baseline for
 * the speed of `evaluate`. Each class has a clock that keeps its work when it is interrupted. After
 * an event, only the one or two stations that it touched choose again.
 *
 *     cc -O3 -march=native reentrant_baseline.c -lm && ./a.out STATIONS EVENTS
 *
 * It prints the mean number of jobs, and the events for each second of CPU time.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { MAX_STATIONS = 100, STREAMS = 2 };
static const double MEAN_SERVICE[6] = {8, 2, 4, 6, 7, 1}, MEAN_GAP = 140.0 / 9;
static const int PRIORITY[2][3] = {{1, 2, 0}, {2, 0, 1}};

static int jobs[3 * MAX_STATIONS], serving[MAX_STATIONS];
static double work[3 * MAX_STATIONS], due[MAX_STATIONS + STREAMS], now;

static double exponential(void) { /* SplitMix64 */
    static uint64_t state;
    uint64_t z = state += 0x9E3779B97F4A7C15;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return -log((((z ^ z >> 31) >> 11) + 0.5) * 0x1p-53);
}

static void choose(int station) {
    int best = -1;
    for (int rank = 2; rank >= 0; rank--) {
        int class = 3 * station + PRIORITY[station % 2][rank];
        if (jobs[class]) best = class;
    }
    if (best == serving[station]) return;
    if (serving[station] >= 0) work[serving[station]] = due[station] - now;
    serving[station] = best;
    due[station] = best < 0 ? INFINITY : now + work[best];
}

int main(int count, char **words) {
    if (count != 3) return 2;
    int stations = atoi(words[1]), classes = 3 * stations, total = 0;
    long events = atol(words[2]);
    if (stations < 2 || stations > MAX_STATIONS) return 2;
    for (int class = 0; class < classes; class++) work[class] = MEAN_SERVICE[class % 6] * exponential();
    for (int station = 0; station < stations; station++) serving[station] = -1, due[station] = INFINITY;
    for (int stream = 0; stream < STREAMS; stream++) due[stations + stream] = MEAN_GAP * exponential();

    double area = 0;
    clock_t start = clock();
    for (long event = 0; event < events; event++) {
        int first = 0, joins;
        for (int other = 1; other < stations + STREAMS; other++) first = due[other] < due[first] ? other : first;
        area += total * (due[first] - now);
        now = due[first];
        if (first >= stations) {
            joins = 2 * (first - stations);
            due[first] = now + MEAN_GAP * exponential();
        } else {
            int class = serving[first];
            joins = class + 3 < classes ? class + 3 : class == classes - 3 ? 1 : -1;
            jobs[class]--, total--;
            work[class] = MEAN_SERVICE[class % 6] * exponential();
            serving[first] = -1, due[first] = INFINITY;
            choose(first);
        }
        if (joins >= 0) jobs[joins]++, total++, choose(joins / 3);
    }
    printf("%.4f %.0f\n", area / now, events / ((double)(clock() - start) / CLOCKS_PER_SEC));
}
