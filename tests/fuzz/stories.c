/* Seeds for a node, and the target that plays them. The numbers after "#" are those of TS 29.244 8.1.2. */
#include "tests/fuzz/node.h"
#include "tests/fuzz/traffic.h"

// clang-format off
#define ID(type, number) "#" #type "[0000000" #number "]"
#define PDR(id, pdi, more) "#1[#56[000" #id "] #29[0000001" #id "] #2[" pdi "]" ID(108, id) more "]"
#define FAR(id, more) "#3[" ID(108, id) more "]"
#define UPDATE_FAR(id, more) "#10[" ID(108, id) more "]"
#define URR(id, more) "#6[" ID(81, id) more "]"
#define TO_NETWORK "#44[02] #4[#42[01] #22['internet']]"
#define TUNNEL(teid, address) "#84[0100 0000000" #teid " <" address ">]"
#define TO_GNB "#44[02] #4[#42[00]" TUNNEL(9, "192.0.2.2") "]"
#define FROM_TUNNEL(teid) "#20[00] #21[01 0000000" #teid " <192.0.2.1>]"
#define TO_UE "#20[01] #93[07 <10.45.0.1> <2001:db8:45:1::>]"
#define USUAL(pdi, more) PDR(1, FROM_TUNNEL(1) "#93[03 <10.45.0.1> <2001:db8:45:1::>]" pdi, "#95[00]" more) \
    PDR(2, TO_UE pdi, more)
#define FORWARDING FAR(1, TO_NETWORK) FAR(2, TO_GNB)
#define VOLUME(type, digits) "#" #type "[01 000000000000" #digits "]"
#define NODE "#60[00 <192.0.2.1>]"

#define SESSION_MESSAGE(type, ies) "21" #type "[0000000000000000 00000100 " ies "]"
#define NODE_MESSAGE(type, ies) "20" #type "[00000100 " ies "]"
#define ESTABLISH(ies) {STEP_REQUEST, FROM_SMF, SESSION_MESSAGE(32, NODE "#57[02 0000000000000001 <203.0.113.2>]" ies)}
#define MODIFY(ies) {STEP_REQUEST, FROM_SMF, SESSION_MESSAGE(34, ies)}
#define ASK(type, ies) {STEP_REQUEST, FROM_SMF, NODE_MESSAGE(type, ies)}
#define STAROS(message) {STEP_REQUEST, FROM_STAROS, message}
#define WAIT(argument) {STEP_WAIT, argument, ""}
#define MOOD(mood) {STEP_MOOD, mood, ""}
#define COMMAND(line) {STEP_COMMAND, 0, "'" line "'"}
#define RESTART {STEP_RESTART, 0, ""}
/* The samples of traffic.h that have a bit in `mask`, both ways. `way` is the argument of the uplink. */
#define TRAFFIC(way, mask) {NODE_STEPS + (mask), way, ""}
#define STORY(...) (const struct line[]){__VA_ARGS__, {0}}

static const struct line {
    unsigned kind;
    uint8_t argument;
    const char *notation;
} *const stories[] = {
    /* Usage, QoS and a handover. */
    STORY(ESTABLISH(USUAL("", ID(81, 1) ID(81, 2) ID(109, 1)) FORWARDING
                    URR(1, "#62[03] #37[0301] #100[10]" ID(64, 5) VOLUME(31, 0040) VOLUME(73, 0400) ID(36, 2))
                    URR(2, "#62[03] #37[fc82]" ID(82, 1) ID(32, 3) ID(74, 9) ID(71, 4) ID(181, 8) "#33[e8fe7d9a]")
                    "#7[" ID(109, 1) ID(28, 1) "#25[00] #26[0000000100 0000000100] #94[03 00 0009 00 0009] #124[01]]"
                    "#141[01 (0001102143658709)] #159[('internet')] #65[01 <203.0.113.2> 0001]" ID(117, 9)),
          TRAFFIC(1, 0x7), WAIT(30), RESTART,
          MODIFY(UPDATE_FAR(2, "#11[" TUNNEL(8, "192.0.2.3") "#49[02]]") "#77[" ID(81, 1) "] #125[00000001]"),
          TRAFFIC(1, 0x1), MODIFY("#13[" ID(81, 1) VOLUME(73, 0800) "] #17[" ID(81, 2) "] #14[" ID(109, 1) "#25[05]]"),
          COMMAND("show session 10.45.0.1")),
    /* Applications and predefined rules. */
    STORY(ASK(03, "#58[#24['messaging'] #59[#61[0400 ['video.example.com']]]]"),
          ESTABLISH(USUAL("", "#106['consumer']") FORWARDING
                    PDR(3, TO_UE "#24['messaging']", ID(81, 1)) FAR(3, TO_GNB) URR(1, "#62[04] #37[3000]")),
          TRAFFIC(1, 0x3e), WAIT(80), COMMAND("reload policy"), RESTART,
          MODIFY("#9[#56[0001] #107['consumer'] #106['trial']]"), TRAFFIC(1, 0x1), COMMAND("explain 10.45.0.1")),
    /* Idle mode, with answers that come late. */
    STORY(ESTABLISH(USUAL("", ID(81, 1)) FAR(1, TO_NETWORK) FAR(2, "#44[0c] #88[01]") "#85[#88[01] #46[01] #140[03]]"
                    URR(1, "#62[02] #37[4200] #72[01 0000000000000001]" VOLUME(31, 0040))),
          MOOD(MOOD_NO_REPORTS), TRAFFIC(1, 0xf), WAIT(10),
          {STEP_RESPONSE, 0, SESSION_MESSAGE(39, "#19[01] #12[#88[01] #47[01] #48[02]] #50[00]")}, WAIT(20),
          MODIFY(UPDATE_FAR(2, "#44[02] #11[#42[00]" TUNNEL(9, "192.0.2.2") "]")), WAIT(60),
          {STEP_TUNNEL, 0, "321a 0010 00000000 00000000 10 00000009 85[<192.0.2.2>]"}),
    /* StarOS. */
    STORY(STAROS(NODE_MESSAGE(2f, "#202[01] #203[0001] #204[02] #205[01] #206[01 ['rules: {name: primed, ']]")),
          STAROS(NODE_MESSAGE(2f, "#202[01] #203[0001] #204[02] #205[02] #206[01 ['rating_group: 100}']]")),
          STAROS(SESSION_MESSAGE(32, "#60[02 ('smf')] #57[02 0000000000000002 <203.0.113.3>]"
                 USUAL("", ID(81, 1) ID(109, 1) "#227['primed']") FAR(1, TO_NETWORK "#220[b8fc] #240[02 <10.0.0.1>]")
                 FAR(2, TO_GNB "#221[01]") URR(1, "#62[02] #37[0000] #215[01]") "#207['consumer'] #225[09 01 00000001]"
                 "#7[" ID(109, 1) "#25[00] #26[0000000001 0000000001] #176[00000040 00000040] #178[02 02 0a 0a]]"
                 "#217[01 ('001011234567890')] #226[00000004 ('00101')] #229[0d]")),
          TRAFFIC(1, 0x3), STAROS(NODE_MESSAGE(2c, "#203[0002] #209[#210[01 01 0000]]")),
          STAROS(NODE_MESSAGE(2e, "#203[0002] #213[01 01]")), STAROS(SESSION_MESSAGE(2c, "#203[0003]")), RESTART,
          STAROS(SESSION_MESSAGE(34, "#13[" ID(81, 1) "#216[03]]")), COMMAND("show session 10.45.0.1")),
    /* Redirection, filters and fragments. */
    STORY(ESTABLISH(USUAL("", "") FAR(1, "#44[02] #4[#42[01] #38[02 ['http://video.example.com/']]]") FAR(2, TO_GNB)
                    PDR(0, TO_UE "#23[0100 ['permit out udp from any 5000 to assigned']] #153['10.99.0.0/24']", "")
                    FAR(0, "#44[12] #4[#42[00] #30[b8fc]" TUNNEL(7, "192.0.2.2") "] #5[#42[04]" TUNNEL(6, "192.0.2.3") "]")),
          TRAFFIC(1, 0xff)),
    /* What the node chooses, and traffic endpoints. */
    STORY(ESTABLISH("#127[#131[01] #21[0d 01] #93[30]] #127[#131[02] #93[14]] #127[#131[03] #21[0d 01]]"
                    PDR(1, "#20[00] #131[01] #124[01]", "#95[06]") PDR(2, "#20[01] #131[02]", "")
                    PDR(3, "#20[00] #131[03]", "#95[00]") FORWARDING FAR(3, TO_NETWORK)),
          TRAFFIC(CHOSEN(0) | WITH_QFI, 0x1), RESTART, MODIFY("#129[#131[01] #93[02 <10.45.0.1>]] #15[#56[0003]]"),
          MODIFY("#130[#131[01]] #16[" ID(108, 3) "]")),
    /* Two legs of one subscriber, and End Markers between them. */
    STORY(ESTABLISH(PDR(1, FROM_TUNNEL(1), "#95[00]") PDR(2, FROM_TUNNEL(2), "#95[00]")
                    FAR(1, "#44[02] #4[#42[01] #160[15]" TUNNEL(3, "192.0.2.9") "]") FAR(2, TO_GNB)),
          ESTABLISH(PDR(1, "#20[00] #160[0f] #22['n9'] #21[01 00000003 <192.0.2.9>]", "#95[00]") PDR(2, TO_UE, "")
                    FAR(1, TO_NETWORK) FAR(2, "#44[02] #4[#42[00]" TUNNEL(2, "192.0.2.1") "]")),
          MOOD(MOOD_HASTY), TRAFFIC(1, 0x5), {STEP_TUNNEL, 0, "30fe 0000 00000002"},
          {STEP_TUNNEL, 0, "3201 0004 00000000 00010000"}, {STEP_TUNNEL, 0, "34ff 0009 00000001 000000 c1 01000000 45"},
          MOOD(MOOD_NO_ECHOES), WAIT(100)),
    /* Many filters, some of them shared, and rules that are removed or repeated. */
    STORY(ESTABLISH(PDR(1, FROM_TUNNEL(1) "#23[1000 00000007]", ID(109, 1)) FORWARDING FAR(2, TO_GNB) FAR(3, "#44[01]")
                    PDR(2, TO_UE "#23[1100 ['permit out udp from any 1,3,5,7,9,5000 to assigned 1,3,5,40000'] 00000007]",
                        ID(81, 1)) PDR(3, TO_UE, "") "#7[" ID(109, 1) "#25[00] #94[03 00 0001 00 0001]]"
                    URR(1, "#62[02] #37[0001]" VOLUME(73, 0040) ID(108, 3)) "#65[01 <203.0.113.2> 0001]"),
          TRAFFIC(1, 0x3), MODIFY("#18[" ID(109, 1) "] #9[#56[0003] #29[00000012]" ID(108, 2) "] #16[" ID(108, 3) "]"
                                  "#65[01 <203.0.113.2> 0002]"), TRAFFIC(1, 0x3)),
    /* A tunnel that buffers until its rules come, and reports that pile up unanswered. */
    STORY(ESTABLISH(PDR(1, FROM_TUNNEL(1), ID(81, 1)) PDR(2, TO_UE, ID(81, 1)) FAR(1, "#44[0c]") FAR(2, TO_GNB)
                    URR(1, "#62[03] #37[0100]" ID(64, 1))),
          TRAFFIC(1, 0x3), MODIFY(UPDATE_FAR(1, "#44[02] #11[#42[01]]")), MOOD(MOOD_NO_REPORTS), WAIT(100)),
    /* A portal for those whose quota is used up. */
    STORY(ESTABLISH(USUAL("", ID(81, 1)) FORWARDING FAR(3, "#44[02] #4[#42[01] #38[02 ['http://198.51.100.9/']]]")
                    URR(1, "#62[02] #37[0001]" VOLUME(73, 0040) ID(108, 3))),
          TRAFFIC(1, 0x3f), TRAFFIC(1, 0x3f)),
    /* A control plane that falls silent, restarts and leaves. */
    STORY(ESTABLISH(USUAL("", ID(81, 1)) FORWARDING URR(1, "#62[02] #37[0100]" ID(64, 5)) "#65[01 <203.0.113.2> 0001]"),
          TRAFFIC(1, 0x1), ASK(07, NODE "#89[03]"), ASK(05, NODE "#96[00000001] #183[]"),
          MOOD(MOOD_NO_HEARTBEATS | MOOD_NO_REPORTS | MOOD_FULL_DISK), WAIT(40), RESTART,
          ASK(0e, NODE "#65[01 <203.0.113.2> 0001]"), ASK(01, "#96[00000002]"), WAIT(80),
          ASK(05, NODE "#96[00000002]"), COMMAND("drain 1s"), ASK(09, NODE)),
};
// clang-format on

static void for_traffic(unsigned mask, uint8_t way, void (*take)(struct step step))
{
    for (unsigned i = 0; mask >> i; i++) {
        const char *ue = i == 0 && mask > 1 ? "2001:db8:45:1::1" : "10.45.0.1";
        if (mask >> i & 1) {
            take((struct step){STEP_UPLINK, way, sample_packet(i, ue, true)});
            take((struct step){STEP_DOWNLINK, 0, sample_packet(i, ue, false)});
        }
    }
}

static void write_step(struct step step)
{
    seed_step(step.kind, step.argument, step.data);
}

bool story_tell(unsigned index, void (*take)(struct step step))
{
    if (index >= COUNT_OF(stories))
        return false;
    for (const struct line *line = stories[index]; line->notation; line++)
        if (line->kind >= NODE_STEPS)
            for_traffic(line->kind - NODE_STEPS, line->argument, take);
        else
            take((struct step){(uint8_t)line->kind, line->argument, noted("%s", line->notation)});
    return true;
}

void story_play_traffic(void)
{
    for_traffic(0x1f, 1, node_take);
}

/* The argument of the first step is the node's setting. */
static void run(struct bytes input)
{
    struct reader script = reader_of(input);
    struct step step;

    if (!step_next(&script, &step))
        return;
    node_open(step.argument);
    while (step_next(&script, &step))
        node_take(step);
    node_close();
}

/* A story that the node refused would leave the fuzzer at the door, and nothing would say so. */
static void check_stories(void)
{
    for (unsigned i = 0; i < COUNT_OF(stories); i++) {
        node_open(0);
        story_tell(i, node_take);
        CHECK(!outside.refusal.text[0] && outside.packets_out > 0, "Story %u: %s", i, outside.refusal.text);
        node_close();
    }
}

static void seed(void)
{
    check_stories();
    for (unsigned i = 0; i < 2 * COUNT_OF(stories); i++, seed_end()) {
        seed_step(STEP_MOOD, i % 2 ? SETTING_STORES | SETTING_CONVERGED : 0, (struct bytes){0});
        story_tell(i / 2, write_step);
    }
}

const struct fuzz_target fuzz_session = {
    .name = "session",
    .max_length = 8192,
    .brief_runs = 120,
    .step_kinds = NODE_STEPS,
    .seed = seed,
    .run = run,
    .start = node_prepare,
    .mutate = node_mutate_step,
};
