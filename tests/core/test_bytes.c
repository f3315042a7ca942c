#include "core/bytes.h"

#include "tests/support/check.h"

Test(bytes, integers_are_in_network_order)
{
    struct reader reader = reader_of(hex("01 0203 040506 0708090a 0b0c0d0e0f101112"));
    struct writer writer = scratch_writer(18);

    cr_expect_eq(read_u8(&reader), 0x01);
    cr_expect_eq(read_u16(&reader), 0x0203);
    cr_expect_eq(read_uint(&reader, 3), 0x040506);
    cr_expect_eq(read_u32(&reader), 0x0708090a);
    cr_expect_eq(read_u64(&reader), 0x0b0c0d0e0f101112);
    cr_expect(reader.left == 0 && !reader.failed);
    write_u8(&writer, 0x01);
    write_u16(&writer, 0x0203);
    write_uint(&writer, 0x040506, 3);
    write_u32(&writer, 0x0708090a);
    write_u64(&writer, 0x0b0c0d0e0f101112);
    EXPECT_BYTES(writer_bytes(&writer), "01 0203 040506 0708090a 0b0c0d0e0f101112");
}

Test(bytes, a_reader_that_overran_gives_zeros_for_good)
{
    struct reader reader = reader_of(hex("ffffff"));

    cr_expect_eq(read_u32(&reader), 0);
    cr_expect_eq(read_u8(&reader), 0);
    cr_expect_eq(read_bytes(&reader, SIZE_MAX).length, 0);
    cr_expect(reader.failed);
}

Test(bytes, nothing_can_be_read_from_nowhere)
{
    struct reader reader = reader_of((struct bytes){0});

    cr_expect(bytes_equal(read_rest(&reader), hex("")) && !reader.failed);
}

Test(bytes, a_writer_that_overran_writes_no_more)
{
    struct writer writer = scratch_writer(3);

    write_u16(&writer, 0x0102);
    write_u16(&writer, 0x0304);
    write_u8(&writer, 0x05);
    cr_expect(writer.failed);
    EXPECT_BYTES(writer_bytes(&writer), "0102");
}

Test(bytes, a_field_is_filled_in_only_if_it_was_written_and_the_value_fits)
{
    struct writer writer = scratch_writer(8);

    write_u32(&writer, 0);
    struct writer too_large = writer, unwritten = writer;
    write_uint_at(&writer, 1, 0xffff, 2);
    write_uint_at(&too_large, 0, 0x10000, 2);
    write_uint_at(&unwritten, 3, 1, 2);
    cr_expect(!writer.failed && too_large.failed && unwritten.failed);
    EXPECT_BYTES(writer_bytes(&writer), "00ffff00");
}
