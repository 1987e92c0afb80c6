"""Times the 5G receiver on stored slots. It uses only public names, so any release can run it.

Usage: python nr_timing.py SLOTS.pickle
"""

import json
import pickle
import sys
import time
from pathlib import Path

from controller.modem.nr import Dci, Pusch, Receiver

if __name__ == "__main__":
    arguments, slots = pickle.loads(Path(sys.argv[1]).read_bytes())
    receiver = Receiver(Pusch(**arguments))
    times = []
    for slot, (samples, grant, order) in enumerate(slots):
        dci = grant and Dci(*grant)
        started = time.thread_time()
        receiver.receive(samples, slot, dci, *order)
        times.append(1e6 * (time.thread_time() - started))
    print(json.dumps(times))
