// A SoapySDR driver that leads to the virtual air. It returns short reads, takes short writes, and
// overflows now and then. With clock=no it has no hardware time.
#include <zmq.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>
#include <complex>
#include <vector>

using Samples = std::vector<std::complex<float>>;
static const long long LEAD = 2000;

class Virtual : public SoapySDR::Device {
    void *context = zmq_ctx_new(), *rx = zmq_socket(context, ZMQ_REQ), *tx = zmq_socket(context, ZMQ_REP);
    bool has_clock, has_asked = false, is_asked = false;
    long long received = 0, sent = 0, reads = 0;
    double rate = 1, frequency = 0;
    Samples unread, unsent;

    bool fetch() {
        for (;;) {
            if (is_asked && received + LEAD > sent) {
                size_t count = received + LEAD - sent;
                unsent.resize(std::max(count, unsent.size()));
                zmq_send(tx, unsent.data(), 8 * count, 0);
                unsent.erase(unsent.begin(), unsent.begin() + count);
                sent += count, is_asked = false;
            }
            if (!has_asked) has_asked = zmq_send(rx, "x", 1, 0) == 1;
            zmq_pollitem_t items[] = {{tx, 0, ZMQ_POLLIN, 0}, {rx, 0, ZMQ_POLLIN, 0}};
            if (zmq_poll(items, 2, 100) <= 0) return false;
            if (items[0].revents) {
                is_asked = zmq_recv(tx, nullptr, 0, 0) >= 0;
                continue;
            }
            unread.resize(4096);
            unread.resize(zmq_recv(rx, unread.data(), 8 * unread.size(), 0) / 8);
            received += unread.size(), has_asked = false;
            return true;
        }
    }

  public:
    explicit Virtual(const SoapySDR::Kwargs &args) : has_clock(!args.count("clock")) {
        zmq_connect(rx, ("ipc://" + args.at("path") + ".rx").c_str());
        zmq_bind(tx, ("ipc://" + args.at("path") + ".tx").c_str());
    }
    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return true; }
    bool hasHardwareTime(const std::string &) const override { return has_clock; }
    long long getHardwareTime(const std::string &) const override { return SoapySDR::ticksToTimeNs(received, rate); }
    void setSampleRate(int, size_t, double wanted) override { rate = std::min(wanted, 1e6); }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double wanted, const SoapySDR::Kwargs &) override { frequency = wanted; }
    double getFrequency(int, size_t) const override { return frequency; }
    SoapySDR::Stream *setupStream(int, const std::string &, const std::vector<size_t> &, const SoapySDR::Kwargs &) override {
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags, long long &time, long) override {
        if (unread.empty() && !fetch()) return SOAPY_SDR_TIMEOUT;
        if (++reads % 1500 == 0) return unread.clear(), SOAPY_SDR_OVERFLOW;
        size_t count = std::min({wanted, unread.size(), size_t(1 + reads * 7919 % 1500)});
        flags = SOAPY_SDR_HAS_TIME, time = SoapySDR::ticksToTimeNs(received - unread.size(), rate);
        std::copy_n(unread.begin(), count, static_cast<std::complex<float> *>(buffers[0]));
        unread.erase(unread.begin(), unread.begin() + count);
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags, long long time, long) override {
        if (flags & SOAPY_SDR_HAS_TIME) {
            long long at = SoapySDR::timeNsToTicks(time, rate) - sent;
            if (at < (long long)unsent.size()) return SOAPY_SDR_TIME_ERROR;
            unsent.resize(at);
        }
        auto first = static_cast<const std::complex<float> *>(buffers[0]);
        size_t count = std::min(offered, size_t(700));
        unsent.insert(unsent.end(), first, first + count);
        return count;
    }
};

static SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) { return {args}; }
static SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new Virtual(args); }
static SoapySDR::Registry registered("virtualair", &find, &make, SOAPY_SDR_ABI_VERSION);
