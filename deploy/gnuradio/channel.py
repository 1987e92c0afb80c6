"""The air between the two pairs, made of GNU Radio's own fading, offsets, noise and adders.

    /usr/bin/python3 deploy/gnuradio/channel.py /tmp/air &
    chaindec-sim send FILE --out COPY --zmq /tmp/air

It serves one run. It needs only GNU Radio, so it runs on the system's Python.
"""

import argparse
import math

from gnuradio import blocks, channels, gr, zeromq

MEAN_SNR = 20.0
ECHOES = [0, 0, 0, 0, 0, 0.85, 0, 0.45j, 0, -0.27]  # within the cyclic prefix, of unit power
DOPPLER = 2e-5  # cycles a sample: a fade lasts some twenty slots
# Frequency offsets in cycles a sample; the carriers are 1/64 apart.
SU_TO_SU = 5e-4
PU_TO_PU = -3e-4
PU_TO_SU = -6e-4
SU_TO_PU = 2e-4


def build(prefix: str, distance: float, seed: int) -> gr.top_block:
    graph = gr.top_block("chaindec air")
    size = gr.sizeof_gr_complex

    def path(source: gr.basic_block, snr: float, offset: float, number: int) -> gr.basic_block:
        fading = channels.fading_model(8, DOPPLER, False, 0.0, 10 * seed + number)
        taps = [tap * math.sqrt(snr) for tap in ECHOES]
        channel = channels.channel_model(frequency_offset=offset, taps=taps)
        graph.connect(source, fading, channel)
        return channel

    def antenna(name: str, number: int, *paths: gr.basic_block) -> None:
        adder = blocks.add_cc()
        for port, each in enumerate(paths):
            graph.connect(each, (adder, port))
        noise = channels.channel_model(noise_voltage=1.0, taps=[1], noise_seed=10 * seed + number)
        graph.connect(adder, noise, zeromq.push_sink(size, 1, f"ipc://{prefix}-{name}"))

    su, pu, twin = (
        zeromq.pull_source(size, 1, f"ipc://{prefix}-{name}") for name in ("su", "pu", "twin")
    )
    cross = MEAN_SNR / (1 + distance**2)
    antenna("at_su", 5, path(su, MEAN_SNR, SU_TO_SU, 1), path(pu, cross, PU_TO_SU, 2))
    antenna("at_pu", 6, path(pu, MEAN_SNR, PU_TO_PU, 3), path(su, cross, SU_TO_PU, 4))
    # The same seeds give the PU's twin the same fades, to measure the PU's loss against.
    antenna("at_twin", 6, path(twin, MEAN_SNR, PU_TO_PU, 3))
    return graph


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prefix", help="the start of the six sockets' paths")
    parser.add_argument("--distance", type=float, default=2.0)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    build(arguments.prefix, arguments.distance, arguments.seed).run()
