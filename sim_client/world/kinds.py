"""The legacy users that `--pu` names."""

from sim_client.world import adapting, pausing, remembering
from sim_client.world.legacy_user import LegacyUser


class Plain(LegacyUser):
    recovery_slots = 0


class Nr(Plain):
    """The paper's PU, scheduled as a 5G uplink is."""

    lanes = 2
    harq_processes = 16


class AckOnly(Plain):
    sends_nacks = False


class Harq(Plain):
    arq_deadline = 4
    combines = True


KINDS: dict[str, type[LegacyUser]] = {
    "arq": Plain,
    "harq": Harq,
    "adaptive": adapting.OuterLoop,
    "cellular": adapting.Cellular,
    "cqi": adapting.Cqi,
    "srsenb": adapting.Srsenb,
    "srsenb-pair": adapting.SrsenbPair,
    "oai": adapting.Oai,
    "backoff": pausing.Backoff,
    "sensing": pausing.Sensing,
    "half-sensing": pausing.HalfSensing,
    "yielding": pausing.Yielding,
    "half-yielding": pausing.HalfYielding,
    "go-back-n": remembering.GoBackN,
    "loses-sync": remembering.LosesSync,
    "tcp": pausing.Tcp,
    "let-go": pausing.LetGo,
    "voice": pausing.Voice,
    "voice-frames": pausing.VoiceFrames,
    "ack-only": AckOnly,
    "nr": Nr,
}
