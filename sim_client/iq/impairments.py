"""What a cheap radio does to the samples that it receives."""

import numpy as np

from controller.core.maths.units import from_db
from controller.modem import SLOT_SAMPLES
from controller.modem.ofdm.slot import FFT_SIZE
from sim_client.iq.medium import Heard, Medium, Samples
from sim_client.world.flaws import Impairments


class CheapRadio:
    def __init__(self, impairments: Impairments, seed: int = 0) -> None:
        self._faults = impairments
        self._rng = np.random.default_rng([seed, 2])
        self._start = 0
        self._last = np.zeros(SLOT_SAMPLES, np.complex64)

    def spoil(self, clean: Samples) -> Samples:
        faults = self._faults
        rng = self._rng
        cycles = (self._start + np.arange(SLOT_SAMPLES)) / FFT_SIZE  # of one carrier
        late = np.concatenate((self._last, clean))[SLOT_SAMPLES - faults.slip :][:SLOT_SAMPLES]
        self._start += SLOT_SAMPLES
        self._last = clean
        samples = late * np.exp(2j * np.pi * faults.offset * cycles)
        for level_db, carrier in ((faults.dc_db, 0.0), (faults.spur_db, faults.spur_at)):
            if level_db is not None:
                samples += from_db(level_db / 2) * np.exp(2j * np.pi * carrier * cycles + 1j)
        if faults.clip_db is not None:
            limit = from_db(faults.clip_db / 2)
            samples = samples.view(np.float64).clip(-limit, limit).view(np.complex128)
        samples *= from_db(faults.gain_steps_db / 2 * int(rng.integers(2)))
        if faults.swap_iq:
            samples = 1j * samples.conj()
        samples[rng.random(SLOT_SAMPLES) < faults.nans] = np.nan
        return np.asarray(samples, np.complex64)


class ImpairedMedium:
    """Only the SU has the cheap radio."""

    def __init__(self, medium: Medium, radio: CheapRadio) -> None:
        self._medium = medium
        self._radio = radio

    def carry(self, su: Samples, pu: Samples, twin: Samples) -> Heard:
        heard = self._medium.carry(su, pu, twin)
        return heard._replace(at_su=self._radio.spoil(heard.at_su))
