"""A tabular Q-learner. `python q_learner.py` trains it, and `q_learner:load` is its factory."""

import json
from pathlib import Path

import gymnasium
import numpy as np

from controller import Policy
from sim_client.env import FEATURES, Observation, as_policy

TABLE = Path("q_table.json")
PRICE = 3.0  # of a bit that the PU loses, in bits of our own
DISCOUNT = 0.9
EXPLORATION = 0.2
KNOWN, GAIN, HARM = map(list(FEATURES).index, ("known", "gain", "harm"))


def cell(seen: Observation) -> tuple[int, int, int]:
    return int(seen[KNOWN]), min(int(4 * seen[GAIN]), 7), min(int(10 * seen[HARM]), 7)


def train(slots: int = 100_000) -> None:
    # Without the guard, every action is carried out, and its true cost can be learned.
    env = gymnasium.make("ChainDec-v0", doppler=5, slots=slots, guard=False)
    values = np.zeros((2, 8, 8, 2))
    rng = np.random.default_rng(0)
    visits = np.zeros_like(values)
    seen, _ = env.reset(seed=100)
    for _ in range(slots):
        here = values[cell(seen)]
        tries = visits[cell(seen)]
        action = rng.integers(2) if rng.random() < EXPLORATION else here.argmax()
        seen, bits, _, _, info = env.step(action)
        reward = float(bits) - PRICE * (info["pu_bits_alone"] - info["pu_bits"])
        surprise = reward + DISCOUNT * values[cell(seen)].max() - here[action]
        tries[action] += 1
        here[action] += surprise / tries[action] ** 0.7
    TABLE.write_text(json.dumps(values.tolist()))


def load() -> Policy:
    """It goes on trying now and then, since only a transmission shows how the fades stand."""
    values = np.array(json.loads(TABLE.read_text()))
    rng = np.random.default_rng(0)
    return as_policy(lambda seen: rng.random() < EXPLORATION / 4 or values[cell(seen)].argmax())


if __name__ == "__main__":
    train()
