/* The arena, the list and the table. */
#include "core/arena.h"
#include "core/hash.h"
#include "core/list.h"
#include "core/table.h"
#include "tests/support/check.h"

enum {
    ITEMS = 3000
};

struct item {
    struct list_link in_list;
    struct table_link in_table;
    uint32_t key;
    bool is_in;
};

static struct item items[ITEMS];

Test(arena, gives_aligned_zeroed_room_until_it_is_full)
{
    struct arena arena;

    cr_assert(arena_init(&arena, 20));
    memset(arena_reserve(&arena, 4, 5), 0xff, 20);
    cr_expect_null(arena_take(&arena, 1, 1));
    arena_reset(&arena);
    uint8_t *first = arena_take(&arena, 3, 1), *second = arena_take(&arena, 1, 8);
    cr_expect_eq(second, first + 8);
    EXPECT_BYTES(((struct bytes){second, 8}), "0000000000000000");
    cr_expect_null(arena_take(&arena, 5, 1));
    cr_expect_null(arena_take(&arena, SIZE_MAX / 2 + 1, 2));
    cr_expect_not_null(arena_take(&arena, 4, 1));
    arena_destroy(&arena);
}

Test(list, keeps_its_order_through_any_removals)
{
    struct list list = {0};

    for (size_t i = 0; i < ITEMS; i++)
        list_append(&list, &items[i].in_list);
    LIST_FOR_EACH (item, list, struct item, in_list) {
        item->is_in = item != items && item != &items[ITEMS - 1] && draw_below(2);
        if (!item->is_in)
            list_remove(&list, &item->in_list);
    }
    struct list taken = list_take(&list);
    cr_expect(list.count == 0 && !list_pop(&list));
    for (size_t i = 0; i < ITEMS; i++)
        REQUIRE(!items[i].is_in || LIST_ITEM(list_pop(&taken), struct item, in_list) == &items[i]);
    cr_expect(taken.count == 0 && !taken.first && !taken.last);
}

static void release(void *item)
{
    REQUIRE(((struct item *)item)->is_in);
    ((struct item *)item)->is_in = false;
}

static void churn_table(size_t limit)
{
    struct table table;
    size_t count = 0;

    REQUIRE(TABLE_INIT(&table, limit, struct item, in_table, key));
    for (int round = 0; round < 10 * ITEMS; round++) {
        uint32_t key = draw_below(ITEMS);
        struct item *item = &items[key];
        item->key = key;
        REQUIRE(table_find(&table, &key) == (item->is_in ? item : NULL));
        (item->is_in ? table_remove : table_insert)(&table, item);
        item->is_in = !item->is_in;
        count = item->is_in ? count + 1 : count - 1;
        REQUIRE(table.count == count && table.bucket_count >= MIN(count, limit));
    }
    table_destroy(&table, release);
    for (size_t i = 0; i < ITEMS; i++)
        REQUIRE(!items[i].is_in);
}

Test(table, finds_exactly_what_is_in_it_as_it_grows)
{
    churn_table(ITEMS);
}

Test(table, still_works_beyond_its_limit)
{
    churn_table(37);
}

Test(hash, depends_on_every_octet)
{
    uint8_t data[24] = {0};
    uint64_t of_zeros = hash_bytes(data, sizeof data);

    for (size_t i = 0; i < sizeof data; i++) {
        data[i] = 1;
        cr_expect_neq(hash_bytes(data, sizeof data), of_zeros);
        data[i] = 0;
    }
    cr_expect_eq(hash_bytes(data, sizeof data), of_zeros);
}

Test(hash, random_numbers_do_not_repeat_when_the_pool_is_refilled)
{
    uint64_t numbers[200];

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        numbers[i] = random_u64();
        for (size_t j = 0; j < i; j++)
            REQUIRE(numbers[i] != numbers[j]);
    }
}
