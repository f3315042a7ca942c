#include "actors/recorder.h"

#include "core/journal.h"
#include "core/memory.h"

enum {
    WRITE_SIZE = 4 << 20 /* beyond which the next filing begins another write */
};

/* Those that a sum must not take in blindly have a file of their own. */
static const char *file_of(const struct filing *filing)
{
    return filing->kind == FILING_UNCONFIRMED ? RECORDER_UNCONFIRMED_FILE : RECORDER_USAGE_FILE;
}

/* With a NUL after it. */
static void add_line(struct writer *text, char *line)
{
    size_t length = strlen(line);

    text->capacity = text->length + length + 2;
    text->data = reallocate_items(text->data, text->capacity, 1);
    write_from(text, line, length);
    write_u8(text, '\n');
    text->data[text->length] = '\0';
    free(line);
}

/* Moves the filings for the file of the first one to `taken`, and returns their lines. */
static struct writer take_lines(const struct node *node, struct list *filings, struct list *taken)
{
    const char *file = file_of(LIST_ITEM(filings->first, struct filing, link));
    struct writer text = {.data = allocate(1)};

    LIST_FOR_EACH (filing, *filings, struct filing, link) {
        if (strcmp(file_of(filing), file) != 0)
            continue;
        LIST_FOR_EACH (record, filing->records, struct record, link)
            add_line(&text, record_line(&node->id, filing, record));
        list_remove(filings, &filing->link);
        list_append(taken, &filing->link);
        if (text.length >= WRITE_SIZE)
            break;
    }
    return text;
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
    struct writer text = take_lines(node, &batch->filings, &taken);
    bool is_written = journal_append(&journal, writer_bytes(&text), &batch->error);

    if (!is_written && batch->is_last_chance) {
        log_error("%s. These records follow here instead", batch->error.text);
        fputs((const char *)text.data, stderr);
    }
    list_join(is_written || batch->is_last_chance ? &batch->written : failed, &taken);
    free(text.data);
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

bool recorder_make(struct node *node, struct error *error)
{
    static const struct actor_type type = {.name = "recorder", .free = actor_free, .receive = receive};

    return actor_init(allocate(sizeof(struct actor)), &type, node, node_recorder_lane(node), 0, 1, error);
}
