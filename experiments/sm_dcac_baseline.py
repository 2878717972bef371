"""The plain Python baseline of the speed benchmark: SM-DCAC, paper preset, on gosavi-2007."""

import heapq
import math
import random

FARES, FEES, CANCELLING = (350, 275, 199), (10, 50, 100), (0.3, 0.2, 0.1)
HORIZON, RATE, CAPACITY, BUMP_COST, WIDTH, DISCOUNT_RATE = 100, 1.4, 100, 400, 1490.45, 0.01


def train(seed: int, flights: int) -> tuple[int, float]:
    """The decisions made, and the mean revenue of a flight."""
    chance, table = random.Random(seed), [[0.0, 0.0, 0.0] for _ in range(4 * 64)]
    steps, revenue = 0, 0.0
    for _ in range(flights):
        now, fares, flying, product, here = 0.0, 0, 0, -1, table[0]
        cancellations: list[tuple[float, int]] = []
        while now < HORIZON:
            sell = product >= 0 and chance.random() * (1 + math.exp(here[0] - here[1])) < 1
            reward = FARES[product] if sell else 0
            fares += reward
            if sell and chance.random() < CANCELLING[product]:
                heapq.heappush(cancellations, (chance.uniform(now, HORIZON), product))
            else:
                flying += sell
            later = min(now + chance.expovariate(RATE), HORIZON)
            while cancellations and cancellations[0][0] <= later:
                _, cancelled = heapq.heappop(cancellations)
                fares -= FARES[cancelled]
                reward -= FARES[cancelled] - FEES[cancelled]
            if later == HORIZON:
                reward -= BUMP_COST * max(flying - CAPACITY, 0)
                there = table[0]
            else:
                mark = chance.random()
                product = (mark >= 0.1) + (mark >= 0.3)
                there = table[(product + 1) * 64 + min(int(fares / WIDTH), 63)]
            steps += 1
            step_size = 0.01 / (steps + 1)
            target = reward + math.exp(-DISCOUNT_RATE * (later - now)) * there[2]
            here[2] += step_size * math.log(steps + 1) * (target - here[2])
            here[sell] = min(max(here[sell] + step_size * (target - here[2]), -1e6), 1e6)
            now, here, revenue = later, there, revenue + reward
    return steps - flights, revenue / flights
