#include "admin/commands.h"

#include "admin/render.h"
#include "core/text.h"

struct command {
    const char *words;
    const char *arguments; /* one word for each. Those in brackets may be left out. */
    const char *help;
    command_handler *run;
};

static command_handler help;

static const struct command commands[] = {
    {"show sessions", "", "every session, with its traffic", show_sessions},
    {"show session", "SEID", "one session, with its rules and their counters", show_session},
    {"show peers", "", "the control planes", show_peers},
    {"show paths", "", "the GTP-U peers that have a tunnel", show_paths},
    {"show drops", "", "dropped packets, by reason", show_drops},
    {"show stats", "", "the counters of PFCP, rules, GTP-U and disconnects", show_stats},
    {"show roaming", "", "sessions and traffic by roaming status", show_roaming},
    {"show services", "", "the GTP-U services, with their traffic", show_services},
    {"show qos", "", "each GTP-U service's traffic by QCI, 5QI or QFI", show_qos},
    {"show intercepts", "", "duplication, where intercept.listing allows it", show_intercepts},
    {"show xdp", "", "the interfaces that use AF_XDP, with their traffic", show_xdp},
    {"show charging", "", "the usage ledger", show_charging},
    {"show load", "", "the load, the overload, and the sessions that were refused", show_load},
    {"show bfd discards", "", "discarded BFD packets, by reason", show_bfd_discards},
    {"show bfd", "[SESSION]", "the BFD sessions, or in full those with this name or peer", show_bfd},
    {"set bfd", "SESSION KEY VALUE", "change interval, min_rx or multiplier until the next start", set_bfd},
    {"disable bfd", "SESSION", "take BFD sessions down administratively", disable_bfd},
    {"enable bfd", "SESSION", "let them come up again", enable_bfd},
    {"show policy", "", "the predefined rules, rulebases and applications", show_policy},
    {"reload policy", "", "read the policy file again; if it is bad, the old policy stays", reload_policy},
    {"show ipsec drops", "", "what each IPsec tunnel dropped, by reason", show_ipsec_drops},
    {"show ipsec", "[TUNNEL]", "the IPsec tunnels, or in full those with this name or peer", show_ipsec},
    {"ipsec rekey", "[TUNNEL] [ike|esp]", "make new keys now (default: both kinds, for every tunnel)",
     rekey_ipsec},
    {"drain", "[DURATION]",
     "refuse new sessions, and ask every peer to release within DURATION (default: 1m)", drain},
    {"resume", "", "take new sessions and associations again", resume},
    {"show redundancy", "", "the role of this node, and how its state is stored", show_redundancy},
    {"promote", "", "make this standby the active node", promote},
    {"demote", "", "store everything, and become the standby", demote},
    {"help", "", "this list", help},
};

static bool help(struct call *call)
{
    struct listing listing = listing_begin(call, "command description");

    for (const struct command *command = commands; command < commands + COUNT_OF(commands); command++)
        listing_add(&listing,
                    json_pack("{s:s++, s:s}", "command", command->words, *command->arguments ? " " : "",
                              command->arguments, "description", command->help));
    return listing_end(&listing);
}

struct quoted call_quote(struct bytes argument)
{
    struct quoted quoted;

    text_escape(argument, quoted.text, sizeof quoted.text);
    return quoted;
}

/* Takes the command's words off the front of `line`, if it starts with them. */
static bool take_words(const struct command *command, struct bytes *line)
{
    struct bytes wanted = bytes_of_text(command->words), rest = *line;

    for (struct bytes word; (word = text_word(&wanted)).length > 0;)
        if (!text_is(text_word(&rest), call_quote(word).text))
            return false;
    *line = rest;
    return true;
}

static bool has_right_arguments(const struct command *command, struct bytes given)
{
    struct bytes wanted = bytes_of_text(command->arguments);

    for (struct bytes word; (word = text_word(&wanted)).length > 0;)
        if (text_word(&given).length == 0 && word.data[0] != '[')
            return false;
    return text_word(&given).length == 0;
}

static bool refuse_unknown(struct call *call, struct bytes line)
{
    struct text_guess guess = {.typed = line};

    for (size_t i = 0; i < COUNT_OF(commands); i++)
        text_guess_offer(&guess, commands[i].words);
    if (guess.best)
        return error_set(&call->error, "unknown command \"%s\" (did you mean \"%s\"?)", call_quote(line).text,
                         guess.best);
    return error_set(&call->error, "unknown command \"%s\": \"help\" lists them", call_quote(line).text);
}

static bool needs_node(const struct command *command)
{
    return command->run != show_redundancy && command->run != promote && command->run != demote &&
           command->run != help;
}

bool commands_need_node(struct bytes line)
{
    struct bytes rest = line;

    if (text_is(text_cut(&rest, ' '), "--json"))
        line = rest;
    for (const struct command *command = commands; command < commands + COUNT_OF(commands); command++)
        if (take_words(command, &line))
            return needs_node(command);
    return false;
}

bool commands_run(struct call *call, struct bytes line)
{
    struct bytes rest = line;

    call->json = text_is(text_cut(&rest, ' '), "--json");
    if (call->json)
        line = rest;
    for (const struct command *command = commands; command < commands + COUNT_OF(commands); command++) {
        if (!take_words(command, &line))
            continue;
        if (needs_node(command) && !call->node)
            return error_set(&call->error,
                             "this is the standby, which has only \"show redundancy\" and \"promote\"");
        call->arguments = line;
        if (has_right_arguments(command, line))
            return command->run(call);
        return error_set(&call->error, "usage: %s %s", command->words, command->arguments);
    }
    return refuse_unknown(call, line);
}
