/* Picks the variant of stepping.c for an instruction set. */
#include "elements.h"

typedef rb_element_sizes measure_function(int, int, int);
typedef void advance_function(int, const rb_element_mesh *, const rb_element_hours *,
                              const rb_element_run *);

RB_DECLARE(measure_function, rb_element_measure);
RB_DECLARE(advance_function, rb_element_advance);

rb_element_sizes rb_element_measure(rb_instruction_set set, int dims, int components, int stress)
{
    return RB_CHOOSE(set, rb_element_measure)(dims, components, stress);
}

void rb_element_advance(rb_instruction_set set, int threads, const rb_element_mesh *mesh,
                        const rb_element_hours *hours, const rb_element_run *run)
{
    RB_CHOOSE(set, rb_element_advance)(threads, mesh, hours, run);
}
