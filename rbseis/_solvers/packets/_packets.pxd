# Declarations of csrc/packets/packets.h, which documents them.
from libc.stdint cimport int64_t, uint64_t


cdef extern from "packets/packets.h" nogil:
    enum:
        RB_TOO_MANY_ECHOES
        RB_NODES
        RB_TONE_BLOCK

    ctypedef enum rb_launch:
        pass

    ctypedef enum rb_radiator:
        pass

    ctypedef enum rb_instruction_set:
        pass

    ctypedef struct rb_grid:
        int shape[3]
        float start[3]
        float step[3]

    ctypedef struct rb_layer:
        rb_grid knots, nodes
        const float *density
        const float *coefficients
        float face[2]
        float mirror[2]

    ctypedef struct rb_setting:
        int dimensions, layer_count, ray_steps, offset_count
        rb_launch launch
        rb_radiator radiator
        rb_instruction_set instruction_set
        const rb_layer *layers
        const float *offsets
        float low[3]
        float high[3]
        float fade_in[2]
        float fade_out[2]
        float ray_step, omega, reach, offset_cell, window, launch_step, time_step, cell

    ctypedef struct rb_fan:
        pass

    ctypedef struct rb_station:
        float position[3]
        int layer

    ctypedef struct rb_fan_request:
        rb_station station
        float mechanism[3][3]
        int direction_count, partner_count, wide
        const float *directions
        const rb_station *partners

    ctypedef struct rb_end:
        const rb_fan *fan
        int partner

    ctypedef struct rb_atoms:
        float nodes[RB_NODES]
        const float *values
        int length, first, bin_samples
        float dt

    ctypedef struct rb_population:
        pass

    ctypedef struct rb_tones:
        int tone_count, launch_count, half_length, launch_samples, samples
        const float *omega
        const float *spectrum
        const float *forward
        const float *analysis
        float pulse[2]
        float first_launch, t0

    ctypedef struct rb_pair:
        rb_end source, receiver
        const double *adjoint_source

    ctypedef struct rb_shot:
        const rb_fan *fan
        int pair_count
        const rb_pair *pairs

    ctypedef struct rb_census:
        int64_t packets[2]
        double deposits[2]
        int steps
        double scale

    ctypedef struct rb_draw:
        uint64_t seed, stream
        double rate[2]
        int uniform, redraw, stride

    ctypedef struct rb_outcome:
        double *sensitivity
        double gain
        int64_t packets

    ctypedef struct rb_time_job:
        const rb_population *population
        rb_draw draw
        int part, parts
        float shift[3]
        rb_outcome outcome

    ctypedef struct rb_band:
        int count, samples
        float first, step, t0, dt
        const float *factor
        const float *strength
        float pulse[2]

    ctypedef struct rb_frequency_job:
        rb_shot shot
        uint64_t seed, stream
        int first_round, stop_round, rounds, frequencies, exhaustive
        float rays
        float spacing[2]
        float shift[3]
        rb_outcome outcome

    int rb_trace_fans(const rb_setting *, int, const rb_fan_request *, rb_fan **, int)
    void rb_survey_fan(const rb_fan *, float *, float *)
    double rb_fan_bytes(const rb_fan *)
    int rb_count_pieces(const rb_fan *)
    void rb_free_fan(rb_fan *)
    int rb_add_seismograms(
        const rb_setting *, const rb_atoms *, int, const rb_end *, const int64_t *, double, int,
        double *, int,
    )
    int rb_populate(
        const rb_setting *, const rb_tones *, int, const rb_shot *, rb_population **, int
    )
    rb_census rb_count_population(const rb_population *)
    void rb_free_population(rb_population *)
    int rb_back_project_in_time(const rb_setting *, int, const int64_t *, rb_time_job *, int)
    int rb_back_project_in_frequency(
        const rb_setting *, const rb_band *, int, const int64_t *, rb_frequency_job *, int
    )
    int rb_make_snapshot(
        const rb_setting *, const rb_population *, const rb_draw *, float, int, const rb_grid *,
        float *,
    )
