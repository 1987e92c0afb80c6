// One LTE cell with a saturated downlink, stepped a subframe at a time from another process.
//
// Each line in:  the interference at the UE in this subframe, as a multiple of its noise.
// Each line out: the transport block's bits (0 if none), whether it is new, whether it decoded.
//
// ns-3 is under the GPL, and so is a program linked with it. chaindec's package links neither.
#include <ns3/core-module.h>
#include <ns3/lte-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/spectrum-module.h>

#include <iostream>

using namespace ns3;

constexpr double DISTANCE_M = 10000, NOISE_FIGURE_DB = 9;
constexpr int RESOURCE_BLOCKS = 25, EARFCN = 100, ATTACH_MS = 300;

static PhyReceptionStatParameters block;

static void OnReception(PhyReceptionStatParameters received) { block = received; }

static void RunFor(Time time) {
    Simulator::Stop(time);
    Simulator::Run();
}

int main(int argc, char **argv) {
    CommandLine().Parse(argc, argv); // --RngRun=N, or any --ns3::Class::Attribute=value
    // Without the first, the UE's channel reports would never see the SU.
    Config::SetDefault("ns3::LteHelper::UsePdschForCqiGeneration", BooleanValue(true));
    Config::SetDefault("ns3::LteSpectrumPhy::CtrlErrorModelEnabled", BooleanValue(false));
    Config::SetDefault("ns3::LteUePhy::EnableRlfDetection", BooleanValue(false));
    Config::SetDefault("ns3::LteUePhy::NoiseFigure", DoubleValue(NOISE_FIGURE_DB));

    NodeContainer nodes(2);
    MobilityHelper().Install(nodes);
    nodes.Get(1)->GetObject<MobilityModel>()->SetPosition(Vector(DISTANCE_M, 0, 0));
    auto lte = CreateObject<LteHelper>();
    auto enb = lte->InstallEnbDevice(nodes.Get(0)), ue = lte->InstallUeDevice(nodes.Get(1));
    lte->Attach(ue, enb.Get(0));
    lte->ActivateDataRadioBearer(ue, EpsBearer(EpsBearer::NGBR_VIDEO_TCP_DEFAULT));

    auto phy = ue.Get(0)->GetObject<LteUeNetDevice>()->GetPhy()->GetDownlinkSpectrumPhy();
    phy->TraceConnectWithoutContext("DlPhyReception", MakeCallback(&OnReception));
    auto noise = LteSpectrumValueHelper::CreateNoisePowerSpectralDensity(EARFCN, RESOURCE_BLOCKS,
                                                                         NOISE_FIGURE_DB);
    // From here on each step ends just after a subframe does, when its block has been judged.
    RunFor(MilliSeconds(ATTACH_MS) + MicroSeconds(40));

    for (double interference; std::cin >> interference;) {
        if (interference > 0) {
            auto signal = Create<SpectrumSignalParameters>();
            signal->psd = Create<SpectrumValue>(*noise * interference);
            signal->duration = MicroSeconds(998);
            phy->StartRx(signal);
        }
        block = {};
        RunFor(MilliSeconds(1));
        std::cout << 8 * block.m_size << ' ' << +block.m_ndi << ' ' << +block.m_correctness
                  << std::endl;
    }
    Simulator::Destroy();
}
