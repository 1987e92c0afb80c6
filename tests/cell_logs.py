"""A made-up cell with known counts, written down as each of the three programs would."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from random import Random

START = datetime(2026, 3, 14, 23, 59, 52, tzinfo=timezone.utc)  # the day ends within the log


@dataclass
class Sent:
    slot: int
    rnti: int
    process: int = 0
    attempt: int = 1
    ok: bool = True
    blocks: range = range(4, 14)
    k2: int = 4
    size: int = 300  # bytes
    bit: int = 0  # the new-data indicator
    is_control: bool = False


def cell(slots, *, load=0.04, failing=0.3, deadline=4, tdd="U", phones=3, moves=False, seed=0):
    """It starts shortly before the frame number wraps. Repeats come after 8 slots, or later."""
    rng, sent, due, busy, bits = Random(seed), [], [], set(), Counter()
    for slot in range(10_000, 10_000 + slots):
        if tdd[slot % len(tdd)] != "U":
            continue
        if slot % 40 in (19, 30):
            sent.append(Sent(slot, 70, blocks=range(1), is_control=True))
        for rnti in range(70, 70 + phones):
            last = next((t for t in due if t.rnti == rnti and t.slot + 8 <= slot), None)
            if last:
                due.remove(last)
                process, attempt, size = last.process, last.attempt + 1, last.size
            elif rng.random() < load / phones and (rnti, slot % 8) not in busy:
                process, attempt, size = slot % 8, 1, rng.choice((200, 300))
                bits[rnti, process] ^= 1
            else:
                continue
            first = rng.randrange(2, 40) if moves else 4 + 10 * (rnti - 70)
            ok, k2 = rng.random() > failing, 4
            tried = Sent(slot, rnti, process, attempt, ok, range(first, first + 10), k2, size)
            tried.bit = bits[rnti, process]
            sent.append(tried)
            busy.discard((rnti, process))
            if not ok and attempt < deadline:
                due.append(tried)
                busy.add((rnti, process))
    return sent


def counts(sent, blocks=range(275), deadline=4):
    """Tries, failures and drops."""
    tries = [t for t in sent if not t.is_control and set(t.blocks) & set(blocks)]
    failed = [t for t in tries if not t.ok]
    return len(tries), len(failed), sum(t.attempt == deadline for t in failed)


def _time(slot, per_frame=10):
    return START + timedelta(milliseconds=(slot - 10_000) * 10 / per_frame)


def gnb(sent, release="25.10", per_frame=10):
    """Each repeat says rv=0. In 23.10 nothing else tells it from new data either."""
    lines = []
    for t in sent:
        at = f"[{f'{t.slot // per_frame % 1024}.{t.slot % per_frame}':>8}]"
        early, late = (
            _time(t.slot + shift, per_frame).strftime("%Y-%m-%dT%H:%M:%S.%f") for shift in (-3, 2)
        )
        who, first, end = f"rnti={t.rnti:#06x}", t.blocks.start, t.blocks.stop
        if t.is_control:
            text = f"PUCCH: {who} format=1 prb1={first} prb2=51 symb=[0, 14) cs=0 sr=no t=9.0us"
            lines.append((late, f"[PHY     ] [I] {at} {text}"))
            continue
        grant = f"h_id={t.process} ss_id=2 rb=[{first}..{end})"
        decisions = "Slot decisions pci=1 t=9us (0 PDSCHs, 1 PUSCH):"
        scheduled = {
            "23.10": f"{decisions} UL: ue=0 {who} {grant} rv=0 tbs={t.size} k2={t.k2}",
            "25.10": f"{decisions} UL: ue=0 {who} {grant} newtx={str(t.attempt == 1).lower()} "
            f"rv=0 tbs={t.size} k2={t.k2}",
            "debug": f"{decisions}\n- UE PUSCH: ue=0 c-{who} {grant} tbs={t.size} rv=0 "
            f"nrtx={t.attempt - 1} k2={t.k2}",
        }[release]
        lines.append((early, f"[SCHED   ] [I] {at} {scheduled}"))
        text = (
            f"PUSCH: {who} h_id={t.process} prb=[{first}, {end}) symb=[0, 14) mod=QPSK rv=0 "
            f"tbs={t.size} crc={'OK' if t.ok else 'KO'} iter=1.0 sinr=9.0dB t=80.0us"
        )
        details = f"\n  {who}\n  prb=[{first}, {end})" if release == "debug" else ""
        lines.append((late, f"[PHY     ] [I] {at} {text}{details}"))
    return "".join(f"{time} {text}\n" for time, text in sorted(lines, key=lambda line: line[0]))


def enb(sent, release="23.11"):
    lines = []
    for t in sent:
        is_old, first, end = release == "18.12", t.blocks.start, t.blocks.stop
        time = _time(t.slot).strftime("%H:%M:%S.%f" if is_old else "%Y-%m-%dT%H:%M:%S.%f")
        count = t.slot % 10240
        at, who = f"[{count:05}]" if is_old else f"[{count:5}]", f"rnti={t.rnti:#x}"
        if t.is_control:
            text = f"{who}, corr=1.00, n_pucch=2" if is_old else f"cc=0; {who}, f=1, n_pucch=2"
            lines.append(f"{time} [PHY0] [I] {at} PUCCH: {text}")
            continue
        kind = "tx" if t.attempt == 1 else "retx"
        lines.append(f"{time} [MAC ] [I] {at} SCHED: UL {kind} {who}, n_rtx={t.attempt - 1}, tbs=9")
        rest = f"tbs={t.size}, rv={(0, 2, 3, 1)[(t.attempt - 1) % 4]}, snr=9.0 dB"
        where = f"{who}, prb=({first},{end})" if is_old else f"cc=0, {who}, rb=({first},{end - 1})"
        crc = "OK" if t.ok else "KO"
        lines.append(f"{time} [PHY0] [I] {at} PUSCH: {where}, {rest}, crc={crc}, t=40 us")
    return "\n".join(lines) + "\n"


HEADER = (
    "timestamp,system_frame_index,slot_index,rnti,dci_format,k,time_length,frequency_start,"
    "frequency_length,transport_block_size,new_data_indicator,harq_id,ports\n"
)


def sniffer(sent, seconds_later=0.0):
    """Every seventh grant is written twice, and each has one for the downlink beside it."""
    rows = []
    for number, t in enumerate(t for t in sent if not t.is_control):
        k2 = 4 if number % 5 == 0 else 2
        slot = t.slot - k2
        start = f"{_time(slot).timestamp() + seconds_later:.6f},{slot // 10 % 1024},{slot % 10}"
        size = 8 * t.size if t.attempt == 1 else 0
        row = f"{start},{t.rnti},0_1,{k2},14,{t.blocks.start},10,{size},{t.bit},{t.process},0\n"
        downlink = f"{start},{t.rnti},1_1,0,11,0,50,800,1,{t.process},0\n"
        rows.append((slot, downlink + row * (2 if number % 7 == 0 else 1)))
    return HEADER + "".join(text for _, text in sorted(rows, key=lambda row: row[0]))


def written(folder, text):
    path = folder / "cell.log"
    path.write_text(text)
    return path
