#include "actors/recorder.h"

#include "core/journal.h"
#include "core/memory.h"

/* Those that a sum must not take in blindly have a file of their own. */
static const char *file_of(const struct filing *filing)
{
    return filing->kind == FILING_UNCONFIRMED ? RECORDER_UNCONFIRMED_FILE : RECORDER_USAGE_FILE;
}

/* Moves the filings for the file of the first one to `taken`, and returns their lines. */
static char *take_lines(const struct node *node, struct list *filings, struct list *taken, size_t *length)
{
    const char *file = file_of(LIST_ITEM(filings->first, struct filing, link));
    char *text = NULL;
    FILE *stream = memory_or_abort(open_memstream(&text, length));

    LIST_FOR_EACH (filing, *filings, struct filing, link) {
        if (strcmp(file_of(filing), file) != 0)
            continue;
        LIST_FOR_EACH (record, filing->records, struct record, link) {
            char *line = record_line(&node->id, filing, record);
            fprintf(stream, "%s\n", line);
            free(line);
        }
        list_remove(filings, &filing->link);
        list_append(taken, &filing->link);
    }
    return memory_or_abort(fclose(stream) == 0 ? text : NULL);
}

static bool is_in_state_directory(const struct config *config)
{
    size_t length = strlen(config->state.directory);

    return length > 0 && strncmp(config->charging.directory, config->state.directory, length) == 0 &&
           config->charging.directory[length] == '/';
}

static void write_filings(const struct node *node, struct filings_message *batch, struct list *failed)
{
    const struct config_charging *charging = &node->config->charging;
    struct journal journal = {
        charging->directory, file_of(LIST_ITEM(batch->filings.first, struct filing, link)),
        charging->rotate.size, charging->rotate.age, is_in_state_directory(node->config)};
    struct list taken = {0};
    size_t length;
    char *text = take_lines(node, &batch->filings, &taken, &length);
    bool is_written = journal_append(&journal, (struct bytes){(const uint8_t *)text, length}, &batch->error);

    if (!is_written && batch->is_last_chance) {
        log_error("%s. These records follow here instead", batch->error.text);
        fputs(text, stderr);
    }
    list_join(is_written || batch->is_last_chance ? &batch->written : failed, &taken);
    free(text);
}

static void receive(struct actor *actor, struct message *message)
{
    struct filings_message *batch = (struct filings_message *)message;
    struct list failed = {0};

    while (batch->filings.count > 0)
        write_filings(actor->node, batch, &failed);
    batch->filings = failed;
    if (failed.count == 0)
        batch->error.text[0] = '\0';
    actor_send(actor, node_control_lane(actor->node), message);
}

static void free_recorder(struct actor *actor)
{
    actor_destroy(actor);
    free(actor);
}

bool recorder_make(struct node *node, struct error *error)
{
    static const struct actor_type type = {.name = "recorder", .free = free_recorder, .receive = receive};

    return actor_init(allocate(sizeof(struct actor)), &type, node, node_recorder_lane(node), 0, 1, error);
}
