#include "admin/commands.h"

#include "core/text.h"

/* Most rows leave out the last field. */
#pragma GCC diagnostic ignored "-Wmissing-field-initializers"

const struct command command_table[] = {
    {"show status", "", "the daemon at a glance", show_status},
    {"show sessions", "[FILTER...]", "the sessions, with their traffic", show_sessions},
    {"show session", "SUBSCRIBER...", "one session, with its rules and their counters", show_session},
    {"explain", "SUBSCRIBER [FLOW...]", "what its rules would do with a packet, and why", explain},
    {"monitor subscriber", "SUBSCRIBER [pfcp|packets|drops] [LIMIT...]", "trace its PFCP and packets",
     monitor_subscriber, true},
    {"monitor protocol", "[pfcp|gtpu|packets|drops] [peer ADDRESS] [LIMIT...]", "trace everybody's",
     monitor_protocol, true},
    {"top", "[INTERVAL] [count N]", "a live view of rates, workers, drops and the busiest sessions",
     show_top},
    {"show peers", "", "the control planes", show_peers},
    {"show paths", "", "the GTP-U peers that have a tunnel", show_paths},
    {"show networks", "", "the data networks, with their traffic", show_networks},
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
    {"set bfd", "SESSION KEY VALUE", "change interval, min_rx or multiplier until the next reload", set_bfd},
    {"disable bfd", "SESSION", "take BFD sessions down administratively", disable_bfd},
    {"enable bfd", "SESSION", "let them come up again", enable_bfd},
    {"show policy", "", "the predefined rules, rulebases and applications", show_policy},
    {"reload policy", "", "read the policy file again; if it is bad, the old policy stays", reload_policy},
    {"show ipsec drops", "", "what each IPsec tunnel dropped, by reason", show_ipsec_drops},
    {"show ipsec", "[TUNNEL]", "the IPsec tunnels, or in full those with this name or peer", show_ipsec},
    {"ipsec rekey", "[TUNNEL] [ike|esp]", "make new keys now (default: both kinds, for every tunnel)",
     rekey_ipsec},
    {"show alarms", "", "what has failed: PFCP paths, GTP-U paths, BFD sessions, the store", show_alarms},
    {"show events", "", "their recent failures and recoveries", show_events},
    {"show workers", "", "each worker's sessions, traffic and buffer", show_workers},
    {"show threads", "", "each thread's processor time", show_threads},
    {"show config", "", "the configuration in force, with secrets hidden", show_config},
    {"show log", "", "the log's level and format", show_log},
    {"set log level", "LEVEL", "error, warning, info or debug, until the next reload", set_log_level},
    {"reload", "", "read the configuration again", reload},
    {"clear sessions", "all|FILTER...", "end sessions, and tell their control planes", clear_sessions},
    {"clear stats", "", "let the listings count from zero again", clear_stats},
    {"clear alarms", "", "forget the failures of peers that will not be back", clear_alarms},
    {"drain", "[DURATION] [wait]",
     "refuse new sessions, and ask every peer to release within DURATION (default: 1m)", drain},
    {"resume", "", "take new sessions and associations again", resume},
    {"show redundancy", "", "the role of this node, and how its state is stored", show_redundancy},
    {"promote", "", "make this standby the active node", promote},
    {"demote", "", "store everything, and become the standby", demote},
    {"help", "[WORDS...]", "this list, or the commands that start so", help},
    {0},
};

struct quoted call_quote(struct bytes argument)
{
    struct quoted quoted;

    text_escape(argument, quoted.text, sizeof quoted.text);
    return quoted;
}

bool call_has_arguments(const struct call *call)
{
    struct bytes rest = call->arguments;

    return text_word(&rest).length > 0;
}

bool call_take_word(struct call *call, const char *word)
{
    struct bytes rest = call->arguments;

    if (!text_is(text_word(&rest), word))
        return false;
    call->arguments = rest;
    return true;
}

void call_take_terminal(struct call *call)
{
    struct bytes rest = call->arguments, flag = text_word(&rest);
    uint64_t columns, rows;

    if (!text_is(text_cut(&flag, '='), "--terminal") ||
        !text_to_number(text_cut(&flag, 'x'), UINT16_MAX, &columns) ||
        !text_to_number(flag, UINT16_MAX, &rows))
        return;
    call->columns = (unsigned)columns;
    call->rows = (unsigned)rows;
    call->arguments = rest;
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
    bool is_optional = false;

    for (struct bytes word; (word = text_word(&wanted)).length > 0;) {
        is_optional |= word.data[0] == '[';
        if (text_word(&given).length == 0 && !is_optional)
            return false;
    }
    return strstr(command->arguments, "...") || text_word(&given).length == 0;
}

/* The one with the most words, so that their order in the table does not matter. */
static const struct command *find_command(struct bytes line)
{
    const struct command *found = NULL;

    for (const struct command *command = command_table; command->words; command++) {
        struct bytes rest = line;
        if (take_words(command, &rest) && (!found || strlen(command->words) > strlen(found->words)))
            found = command;
    }
    return found;
}

static bool needs_node(const struct command *command)
{
    static command_handler *const anywhere[] = {show_redundancy, promote,  demote,        show_config,
                                                reload,          show_log, set_log_level, help};

    for (size_t i = 0; i < COUNT_OF(anywhere); i++)
        if (command->run == anywhere[i])
            return false;
    return true;
}

bool commands_need_node(struct bytes line)
{
    const struct command *command = find_command(line);

    return command && needs_node(command);
}

bool commands_run(struct call *call, struct bytes line)
{
    const struct command *command = find_command(line);

    if (!command)
        return help_refuse(call, line);
    if (needs_node(command) && !call->node)
        return error_set(
            &call->error,
            "this is the standby, which has no sessions: see \"show redundancy\" and \"promote\"");
    take_words(command, &line);
    call->command = command->words;
    call->arguments = line;
    if (!has_right_arguments(command, line))
        return error_set(&call->error, "usage: %s %s", command->words, command->arguments);
    if (call->capture && !command->captures)
        return error_set(&call->error, "only the monitor commands write pcapng");
    return command->run(call);
}

json_t *commands_ask(struct operation *operation, const char *line)
{
    struct call call = {.operation = operation,
                        .node = operation->node,
                        .redundancy = operation->redundancy,
                        .json = true,
                        .fd = -1};

    commands_run(&call, bytes_of_text(line));
    return call.answer;
}
