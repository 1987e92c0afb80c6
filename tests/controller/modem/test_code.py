from hashlib import sha256

import numpy as np
import pytest

from controller.modem import RATES
from controller.modem.code.ldpc import LdpcCode
from controller.modem.code.qam import to_llrs, to_symbols
from controller.modem.ofdm.slot import PU


# The starts of the SHA-256 of what Sionna 2.2 sends for these bits, one byte a bit.
@pytest.mark.parametrize(
    ("k", "n", "digest"),
    [
        (256, 1024, "b638a4ddf2ad073bcb5e1d43"),
        (512, 1024, "799539fb0c881b17b42bbe5f"),
        (768, 1024, "765af9cd8c26f4621333a58e"),
        (1000, 1600, "4c2eca807db8e24e5ee497d1"),
        (1728, 2304, "e232358312582ac21b640adb"),
        (2000, 6000, "11ddc014b6d02a51473e4545"),
    ],
)
def test_the_encoder_matches_sionna(k, n, digest):
    i = np.arange(k)
    bits = ((i * i // 3 + i // 7) % 2).astype(np.uint8)
    assert sha256(LdpcCode(k, n).encode(bits).tobytes()).hexdigest().startswith(digest)


def noisy(symbols, snr_db, rng):
    snr = 10 ** (snr_db / 10)
    noise = rng.standard_normal(2 * len(symbols)).view(complex) / np.sqrt(2 * snr)
    return symbols + noise, np.full(len(symbols), snr)


def error_rate(code, snr_db, blocks=120):
    rng, errors = np.random.default_rng(0), 0
    for _ in range(blocks):
        bits = rng.integers(0, 2, code.k, np.uint8)
        llrs = to_llrs(*noisy(to_symbols(code.encode(bits), 2), snr_db, rng), 2)
        errors += not np.array_equal(code.decode(code.spread(llrs)), bits)
    return errors / blocks


@pytest.mark.parametrize(
    ("k", "sum_product_db"),
    [(205, -3.3), (342, -0.9), (512, 1.4), (683, 3.4), (819, 5), (922, 6.7)],
)
def test_a_tenth_of_blocks_fail_within_half_a_db_of_sum_product(k, sum_product_db):
    code = LdpcCode(k, 1024)
    assert error_rate(code, sum_product_db + 0.5) < 0.1 < error_rate(code, sum_product_db - 0.5)


@pytest.mark.parametrize("rate", RATES)
def test_redundancy_versions_add_up_to_what_none_decodes_alone(rate):
    rng, block = np.random.default_rng(1), PU.format(rate)
    packet, snr_db = rng.bytes(block.packet_bytes), 10 * np.log10(2 ** (0.7 * rate) - 1)
    tries = [block.soft_bits(*noisy(block.encode(packet, v), snr_db, rng), v) for v in range(4)]
    assert [block.decode(each) for each in tries] == [None] * 4
    assert block.decode(sum(tries)) == packet


def test_silence_is_no_packet():
    block = PU.format(1.0)
    assert block.decode(np.zeros(block.code.shape, np.float32)) is None
