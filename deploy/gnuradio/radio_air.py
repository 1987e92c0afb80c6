"""The air between the four radio programs, made of GNU Radio's blocks.

    /usr/bin/python3 deploy/gnuradio/radio_air.py radio.toml

It takes the place of `chaindec-sim air` for one run, and starts once all four programs have.
"""

import math
import sys
from pathlib import Path

from gnuradio import analog, blocks, channels, gr, zeromq
from gnuradio import filter as gr_filter

NOISE = 0.002
AMPLITUDE = 0.25
ECHOES = [0.9, 0, 0.4j, -0.17]
DOPPLER = 4e-6  # cycles a sample: 1 Hz at 250 kS/s
OSCILLATORS = {"su-tx": 0.021, "su-rx": -0.013, "pu-tx": 0.004, "pu-rx": 0.03}  # cycles a sample
BUFFER = 1024  # samples; small, so that no program runs far ahead of the others' messages


def build(stations: dict[str, dict[str, str]]) -> gr.top_block:
    graph = gr.top_block("chaindec radio air")
    size = gr.sizeof_gr_complex
    sources = {
        name: zeromq.req_source(size, 1, stations[name]["tx"], 100, False, -1)
        for name in ("su-tx", "pu-tx")
    }
    made = list(sources.values())
    for number, sink in enumerate(OSCILLATORS):
        adder = blocks.add_cc()
        noise = analog.noise_source_c(analog.GR_GAUSSIAN, NOISE, number + 1)
        graph.connect(noise, (adder, 0))
        for port, (name, source) in enumerate(sources.items(), 1):
            snr = 0 if name == sink else 20 if name[:2] == sink[:2] else 4
            fading = channels.fading_model(8, DOPPLER, False, 0.0, 10 * number + port)
            echoes = gr_filter.fir_filter_ccc(
                1, [e * math.sqrt(snr) * NOISE / AMPLITUDE for e in ECHOES]
            )
            offset = blocks.rotator_cc(2 * math.pi * (OSCILLATORS[name] - OSCILLATORS[sink]))
            graph.connect(source, fading, echoes, offset, (adder, port))
            made += [fading, echoes, offset]
        graph.connect(adder, zeromq.rep_sink(size, 1, stations[sink]["rx"], 100, False, -1))
        made.append(adder)
    for block in made:
        block.set_max_output_buffer(BUFFER)
    return graph


if __name__ == "__main__":
    import tomllib  # type: ignore[import-not-found, unused-ignore]

    build(tomllib.loads(Path(sys.argv[1]).read_text("utf-8"))).run()
