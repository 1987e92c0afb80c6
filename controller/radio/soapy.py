"""Real radios, through SoapySDR.

A transmitter sends one unbroken stream, with zeros between its bursts, because drivers lose a burst
that closely follows the end of another. Every write carries its time, so that after a stall a
sample is dropped instead of going out late. No more than about four slots are ever queued.

A driver that would send late samples all the same gets the SU's bursts one by one instead.
"""

import logging
from collections import deque
from time import monotonic

import numpy as np

from controller.radio.delivery import Delivery
from controller.radio.frame import FRAME, Samples
from controller.radio.sample_clock import SampleClock
from controller.radio.settings import Settings, Station
from controller.radio.soapy_setup import TunedDevice

_WAIT_US = 200_000
_DEAD_S = 2.0  # without samples, after which the stream is started again
# In samples, ahead of the device's clock: the least and the most at which a write may begin.
_LEAST_NOTICE = FRAME // 4
_MOST_NOTICE = 8 * FRAME
_ZEROS_AHEAD = 3 * FRAME - 512  # just short of the next burst, at any `tx_advance`
_ZEROS = np.zeros(_MOST_NOTICE, np.complex64)
_SLOTS_FOR_THE_REST = 6  # of the lanes: a slot on air, the way back, and the notice for a burst
_FLUSH = 32  # zeros: a B200 holds back the last 22 samples

log = logging.getLogger("chaindec.radio")


class SoapyDevice:
    is_real_time = True

    def __init__(self, settings: Settings, station: Station, transmits: bool, pauses: bool) -> None:
        """A transmitter that `pauses` leaves gaps between its bursts."""
        radio = TunedDevice(settings, station, transmits)
        self._radio = radio
        self._api = radio.api
        self._device = radio.device
        self._rate = settings.sample_rate
        self.summary = "; ".join(radio.summary)
        self._transmits = transmits
        self._clock = SampleClock()
        self._delivery = Delivery()
        self._most_delivered = FRAME * (1 if transmits else settings.lanes - _SLOTS_FOR_THE_REST)
        self._longest_read = 0
        self._padding = radio.driver.silent_buffer if pauses else 0  # to which a burst is filled up
        self._padded_until = 0
        self.needs_a_pause = self._padding > FRAME
        self._has_warned = False
        self._heard_at = monotonic()
        self._has_overflowed = False
        self._end: int | None = None  # of what has been written, while that stream is unbroken
        self._bursts = deque[range](maxlen=16)  # the latest
        self._dry_since: int | None = None
        self._tells_status = transmits

    def read(self) -> tuple[int, Samples]:
        api = self._api
        clock = self._clock
        samples = np.empty(FRAME, np.complex64)
        if self._end is not None and (until := clock.next + _ZEROS_AHEAD) > self._end:
            self._continue_with(until, _ZEROS[:0])
        stream = self._radio.streams[api.SOAPY_SDR_RX]
        started = monotonic()
        result = self._device.readStream(stream, [samples], FRAME, timeoutUs=_WAIT_US)
        self._longest_read = max(self._longest_read, result.ret)
        if (lump := self._delivery.note_read(started, monotonic(), max(result.ret, 0))) is not None:
            self._tell_of_delivery(lump)
        if result.ret <= 0:
            self._take_failure(result.ret)
            return clock.next, samples[:0]
        has_time = result.flags & api.SOAPY_SDR_HAS_TIME
        jumps = clock.jumps
        if self._transmits and not (has_time or clock.next):
            raise self._radio.refusal("gives no timestamps, so a burst cannot be timed")
        stamp = api.timeNsToTicks(result.timeNs, self._rate) if has_time else None
        time = clock.place(stamp, result.ret, after_overflow=self._has_overflowed)
        self._heard_at = monotonic()
        self._has_overflowed = False
        if clock.jumps != jumps:
            log.warning("the device's clock jumped, so the slots are found anew")
            if self._transmits:  # what is queued may wait for a time that is now far off
                self._radio.restart(api.SOAPY_SDR_TX)
                self._end = None
        return time, samples[: result.ret]

    def write(self, time: int, samples: Samples) -> bool:
        send = self._send_alone if self._padding else self._continue_with
        is_written = send(time, samples)
        if is_written:
            self._bursts.append(range(time, time + len(samples)))
        return is_written

    def dropped_bursts(self) -> list[int | None]:
        api = self._api
        dropped: list[int | None] = []
        while self._tells_status:
            event = self._device.readStreamStatus(self._radio.streams[api.SOAPY_SDR_TX], 0)
            self._tells_status = event.ret != api.SOAPY_SDR_NOT_SUPPORTED
            if event.ret in (api.SOAPY_SDR_TIMEOUT, api.SOAPY_SDR_NOT_SUPPORTED):
                break
            time = self._clock.next
            if event.flags & api.SOAPY_SDR_HAS_TIME:
                time = api.timeNsToTicks(event.timeNs, self._rate) + self._clock.offset
            if event.ret == api.SOAPY_SDR_UNDERFLOW:
                self._dry_since = time
            elif event.ret == api.SOAPY_SDR_TIME_ERROR:
                dropped += self._late_at(time) if self._names_late_bursts(event.flags) else [None]
            elif event.ret < 0:
                log.warning("the transmitter reports %s", api.errToStr(event.ret))
                break
        return dropped

    def close(self) -> None:
        self._radio.close()

    def _tell_of_delivery(self, lump: int) -> None:
        if lump <= self._most_delivered:
            log.info("the device delivers about %d samples at a time", lump)
            return
        log.warning(
            "the device delivers about %d samples at a time, and above %d slots may be missed: %s",
            lump,
            self._most_delivered,
            self._radio.driver.buffer_advice,
        )

    def _names_late_bursts(self, flags: int) -> bool:
        if self._radio.driver.names_late_bursts and flags & self._api.SOAPY_SDR_HAS_TIME:
            return True
        if not self._has_warned:
            self._has_warned = True
            log.warning("the driver cannot tell which burst was late, so all are reported as sent")
        return False

    def _take_failure(self, code: int) -> None:
        api = self._api
        if code in (api.SOAPY_SDR_OVERFLOW, api.SOAPY_SDR_CORRUPTION):
            self._has_overflowed = True  # the next timestamp tells what was lost
        elif code not in (0, api.SOAPY_SDR_TIMEOUT):
            raise self._radio.refusal(f"failed to receive: {api.errToStr(code)}")
        if monotonic() - self._heard_at > _DEAD_S:
            log.warning("no samples for %.0f s, so the receiver is started again", _DEAD_S)
            self._radio.restart(api.SOAPY_SDR_RX)
            self._heard_at = monotonic()
            self._has_overflowed = True

    def _late_at(self, time: int) -> list[int]:
        """The bursts that were due between the moment the queue ran dry and this one."""
        since = self._dry_since
        self._dry_since = None
        if since is None or not 0 <= time - since <= len(self._bursts) * FRAME + _MOST_NOTICE:
            since = time
        late = [burst for burst in self._bursts if burst.start <= time and burst.stop > since]
        for burst in late:
            self._bursts.remove(burst)
        return [burst.start for burst in late]

    def _now(self) -> int:
        ticks: int = self._api.timeNsToTicks(self._device.getHardwareTime(), self._rate)
        return ticks + self._clock.offset + self._longest_read  # a Lime's clock is a buffer old

    def _send_alone(self, time: int, samples: Samples) -> bool:
        """Its end flushes it at once, with zeros that take the place of a burst close behind."""
        if time < self._padded_until or not _LEAST_NOTICE <= time - self._now() < _MOST_NOTICE:
            return False
        is_sent = self._put(time, samples, self._api.SOAPY_SDR_END_BURST)
        self._padded_until = time + self._padding
        self._end = None
        return is_sent

    def _continue_with(self, time: int, samples: Samples) -> bool:
        """Zeros up to that time, and then the samples; or nothing, if they would not be on time."""
        now = self._now()
        if self._end is not None and self._end < now:
            # Within a burst, a B200 would pass over a gap in the times. So end the burst.
            self._put(self._end, _ZEROS[:_FLUSH], self._api.SOAPY_SDR_END_BURST)
            self._end = None
        start = time if self._end is None else self._end
        if not (start <= time and _LEAST_NOTICE <= time - now < _MOST_NOTICE):
            return False
        if self._end is None and not len(samples):
            return False
        return self._put(start, np.concatenate((_ZEROS[: time - start], samples)), 0)

    def _put(self, time: int, samples: Samples, flags: int) -> bool:
        api = self._api
        stream = self._radio.streams[self._api.SOAPY_SDR_TX]
        while len(samples):
            time_ns = api.ticksToTimeNs(time - self._clock.offset, self._rate)
            done = self._device.writeStream(
                stream, [samples], len(samples), flags | api.SOAPY_SDR_HAS_TIME, time_ns, _WAIT_US
            ).ret
            if done in (0, api.SOAPY_SDR_TIMEOUT, api.SOAPY_SDR_TIME_ERROR):
                return False
            if done < 0:
                raise self._radio.refusal(f"failed to transmit: {api.errToStr(done)}")
            samples = samples[done:]
            time += done
            self._end = time
        return True
