// A SoapySDR driver that leads to the virtual air, with the habits of the real ones.
//   remote:driver=uhd|bladerf|lime|plutosdr|rtlsdr|hackrf    whose habits, as through SoapyRemote
//   fault=overflow|late|reset|wild|dead|gone|no_clock
// It writes the count of the bursts that it dropped or shifted to PATH.dropped.
#include <zmq.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>
#include <complex>
#include <deque>
#include <fstream>
#include <stdexcept>
#include <vector>

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;
using Ticks = long long;
static const Ticks LEAD = 1424;  // by which the air needs the samples ahead

static std::string valueOf(const SoapySDR::Kwargs &args, const char *key, const char *otherwise = "") {
    return args.count(key) ? args.at(key) : otherwise;
}

class Virtual : public SoapySDR::Device {
    void *context = zmq_ctx_new(), *rx = zmq_socket(context, ZMQ_REQ), *tx = zmq_socket(context, ZMQ_REP);
    std::string like, fault, path, ports[2];
    bool hasAsked = false, isAsked = false, isDead = false, inBurst = false, inWrite = false;
    Ticks received = 0, sent = 0, reads = 0, clockStart = -7000000, next = 0, heldFrom = 0, bursts = 0, dropped = 0;
    size_t buffer[2] = {1024, 1024}, ofThisBuffer = 0;
    int directions[2] = {SOAPY_SDR_TX, SOAPY_SDR_RX};
    double rate = 1, frequency = 0, gains[2] = {0, 0};
    Samples unread, unsent, held;
    std::deque<Ticks> lateAt;

    Ticks now() const { return received - unread.size(); }
    Ticks toNs(Ticks time) const { return SoapySDR::ticksToTimeNs(time - clockStart, rate); }

    bool fetch() {
        for (;;) {
            if (isAsked && received + LEAD > sent) {
                size_t count = received + LEAD - sent;
                unsent.resize(std::max(count, unsent.size()));
                zmq_send(tx, unsent.data(), 8 * count, 0);
                unsent.erase(unsent.begin(), unsent.begin() + count);
                sent += count, isAsked = false;
            }
            if (!hasAsked) hasAsked = zmq_send(rx, "x", 1, 0) == 1;
            zmq_pollitem_t items[] = {{tx, 0, ZMQ_POLLIN, 0}, {rx, 0, ZMQ_POLLIN, 0}};
            if (zmq_poll(items, 2, 100) <= 0) return false;
            if (items[0].revents) {
                isAsked = zmq_recv(tx, nullptr, 0, 0) >= 0;
                continue;
            }
            Samples news(8192);
            news.resize(zmq_recv(rx, news.data(), 8 * news.size(), 0) / 8);
            if (like == "lime" && ports[SOAPY_SDR_RX] == "LNAL") news.assign(news.size(), 0);
            unread.insert(unread.end(), news.begin(), news.end());
            received += news.size(), hasAsked = false;
            return true;
        }
    }

    // Passes on all but the last `keep` samples that it holds. What is late is dropped.
    void flush(size_t keep) {
        size_t count = held.size() - std::min(keep, held.size());
        auto first = held.begin(), last = first + count;
        if (heldFrom >= sent) {
            unsent.resize(std::max(unsent.size(), size_t(heldFrom - sent + count)));
            std::copy(first, last, unsent.begin() + (heldFrom - sent));
        } else if (like == "bladerf") {  // it sends them all the same, and says nothing
            unsent.insert(unsent.end(), first, last);
            if (std::any_of(first, last, [](Sample s) { return s != Sample(); }))
                std::ofstream(path + ".dropped") << ++dropped;
        } else if (std::any_of(first, last, [](Sample s) { return s != Sample(); })) {
            lateAt.push_back(heldFrom);
        }
        held.erase(first, last), heldFrom += count;
    }

  public:
    explicit Virtual(const SoapySDR::Kwargs &args)
        : like(valueOf(args, "remote:driver")), fault(valueOf(args, "fault")), path(args.at("path")) {
        zmq_connect(rx, ("ipc://" + path + ".rx").c_str());
        zmq_bind(tx, ("ipc://" + path + ".tx").c_str());
        for (int direction : directions) ports[direction] = listAntennas(direction, 0)[0];
    }
    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX || like != "rtlsdr"; }
    bool getFullDuplex(int, size_t) const override { return like != "hackrf"; }
    bool hasHardwareTime(const std::string &) const override { return fault != "no_clock" && like != "plutosdr"; }
    long long getHardwareTime(const std::string &) const override {
        return toNs(now() - (like == "lime" ? buffer[SOAPY_SDR_RX] : 0));
    }
    void setSampleRate(int, size_t, double wanted) override {
        if (like == "bladerf" && wanted < 520834) throw std::runtime_error("setSampleRate() -2");
        rate = std::min(wanted, 1e6);
    }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{520834, 1e6}}; }
    double getSampleRate(int, size_t) const override { return like == "plutosdr" ? rate - 1 : rate; }
    void setFrequency(int, size_t, double wanted, const SoapySDR::Kwargs &) override { frequency = wanted; }
    double getFrequency(int, size_t) const override { return frequency; }
    void setGain(int direction, size_t, double gain) override { gains[direction] = std::min(gain, 60.0); }
    double getGain(int direction, size_t) const override { return gains[direction]; }
    std::vector<std::string> listAntennas(int direction, size_t) const override {
        if (like != "lime") return {direction == SOAPY_SDR_RX ? "RX2" : "TX/RX"};
        if (direction == SOAPY_SDR_RX) return {"LNAL", "LNAH", "LNAW"};
        return {"BAND1", "BAND2"};
    }
    void setAntenna(int direction, size_t, const std::string &port) override { ports[direction] = port; }
    std::string getAntenna(int direction, size_t) const override { return ports[direction]; }

    SoapySDR::Stream *setupStream(int direction, const std::string &, const std::vector<size_t> &, const SoapySDR::Kwargs &args) override {
        size_t &size = buffer[direction];
        if (like == "uhd") size = direction == SOAPY_SDR_TX ? 2040 : std::stoul(valueOf(args, "spp", "2040"));
        if (like == "bladerf") size = std::max(2048UL, std::stoul(valueOf(args, "buflen", "4096")));
        if (like == "lime") size = valueOf(args, "latency") == "0" ? 1020 : 3060;
        if (like == "plutosdr") size = std::stoul(valueOf(args, "bufflen", "8192"));
        if (like == "rtlsdr") size = std::stoul(valueOf(args, "bufflen", "262144")) / 2;
        if (like == "hackrf") size = 131072;
        if (direction == SOAPY_SDR_TX) held.clear(), unsent.clear(), inBurst = false;
        if (direction == SOAPY_SDR_RX && fault != "gone") isDead = false;
        return reinterpret_cast<SoapySDR::Stream *>(&directions[direction]);
    }
    size_t getStreamMTU(SoapySDR::Stream *stream) const override {
        if (like == "plutosdr") return 65536;
        if (like == "hackrf") return 357;  // SoapyRemote's datagram
        return like == "bladerf" ? 1024 : buffer[*reinterpret_cast<int *>(stream)];
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &time, long) override {
        size_t size = buffer[SOAPY_SDR_RX];
        if (isDead) return zmq_poll(nullptr, 0, 100), SOAPY_SDR_TIMEOUT;
        if (!ofThisBuffer) {
            while (unread.size() < (like.empty() ? 1 : size))
                if (!fetch()) return SOAPY_SDR_TIMEOUT;
            ofThisBuffer = like.empty() ? 0 : size;
        }
        if (++reads % 1500 == 0 && fault == "overflow") return unread.clear(), ofThisBuffer = 0, SOAPY_SDR_OVERFLOW;
        if (reads == 1500 && (fault == "dead" || fault == "gone")) return isDead = true, SOAPY_SDR_OVERFLOW;
        if (reads == 1500 && fault == "reset") clockStart = now();
        size_t count = std::min({wanted, unread.size(), like.empty() ? size_t(1 + reads * 7919 % 1500) : ofThisBuffer});
        if (!like.empty()) ofThisBuffer -= count;
        flags = like == "plutosdr" ? 0 : SOAPY_SDR_HAS_TIME;
        time = toNs(now() + (fault == "wild" && reads % 500 == 0 ? 1LL << 36 : 0));
        std::copy_n(unread.begin(), count, static_cast<Sample *>(buffers[0]));
        unread.erase(unread.begin(), unread.begin() + count);
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long ns, long) override {
        auto first = static_cast<const Sample *>(buffers[0]);
        size_t size = buffer[SOAPY_SDR_TX], count = std::min(offered, size);
        Ticks time = flags & SOAPY_SDR_HAS_TIME ? SoapySDR::timeNsToTicks(ns, rate) + clockStart : std::max(next, sent);
        auto signal = std::find_if(first, first + offered, [](Sample s) { return s != Sample(); });
        Samples samples(first, first + count);
        if (!inWrite && signal != first + offered && ++bursts % 40 == 0 && fault == "late") {
            lateAt.push_back(time + (signal - first) + 20);
            samples.assign(count = offered, 0);
        }
        inWrite = count < offered;
        if (like == "uhd" && inBurst && next >= sent) time = next;  // within a burst, times are not read
        if (like == "uhd" && !inBurst && time == next) return count;  // no time to start after an end
        if (time < next && next > sent) return SOAPY_SDR_TIME_ERROR;
        if (time != next && like != "uhd") flush(0);
        heldFrom = time - held.size();
        held.insert(held.end(), samples.begin(), samples.end());
        inBurst = inWrite || !(flags & SOAPY_SDR_END_BURST);
        if (like == "bladerf" && !inBurst) held.resize((held.size() + size - 1) / size * size);
        next = heldFrom + held.size();
        flush(like == "uhd" ? 22 : like == "bladerf" || (like == "lime" && inBurst) ? held.size() % size : 0);
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &time, long) override {
        if (lateAt.empty() || lateAt.front() > now()) return SOAPY_SDR_TIMEOUT;
        flags = SOAPY_SDR_HAS_TIME, time = toNs(like == "lime" ? next - 1 : lateAt.front());
        lateAt.pop_front();
        std::ofstream(path + ".dropped") << ++dropped;
        return SOAPY_SDR_TIME_ERROR;
    }
};

static SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) { return {args}; }
static SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Virtual(args); }
static SoapySDR::Registry registered("virtualair", &find, &make, SOAPY_SDR_ABI_VERSION);
