#include "bench/cpu.h"

#include "tests/support/check.h"

Test(cpu, the_cores_are_divided_as_before_once_the_load_is_pinned)
{
    struct cores first = cpu_divide(1);
    struct error error;

    if (first.shared)
        cr_skip_test("this process may use only one CPU");
    REQUIRE(cpu_pin(first.load, &error), "%s", error.text);
    struct cores second = cpu_divide(1);
    cr_expect(CPU_EQUAL(&second.upf, &first.upf));
    cr_expect_not(CPU_ISSET(second.load, &second.upf));
}
