# cython: language_level=3, auto_pickle=False
"""Binding of csrc/packets/packets.h. Everything here is in units of the packets' width."""

import numpy as np

NODES, TONE_BLOCK = RB_NODES, RB_TONE_BLOCK


cdef void *borrow(list kept, array, dtype) except NULL:
    """Return the data of `array` as `dtype`, valid for as long as `kept` lives."""
    # The extra element gives an empty array an address.
    data = np.ascontiguousarray(array, dtype).reshape(-1)
    cdef const unsigned char[::1] view = (data if data.size else np.zeros(1, dtype)).view(np.uint8)
    kept.append(view)
    return <void *> &view[0]


cdef void *allocate(list kept, size_t size) except NULL:
    return borrow(kept, np.zeros(size // 8 + 1), np.float64)


cdef int check(int status) except -1:
    if status == RB_TOO_MANY_ECHOES:
        raise ValueError(
            "rays echo between the model's interfaces and boundaries too often to follow: merge "
            "thin layers, shorten the record, or use SpectralElement()"
        )
    if status:
        raise MemoryError("the rays and packets of these stations do not fit in memory")
    return 0


cdef rb_grid as_grid(grid) except *:
    cdef rb_grid out = rb_grid([1, 1, 1], [0, 0, 0], [1, 1, 1])
    for axis in range(len(grid.shape)):
        out.shape[axis] = grid.shape[axis]
        out.start[axis] = grid.start[axis]
        out.step[axis] = grid.step[axis]
    return out


cdef rb_station *as_stations(list kept, sites) except NULL:
    table = np.zeros((len(sites.layers), 4), np.float32)
    table[:, :sites.positions.shape[1]] = sites.positions
    table.view(np.int32)[:, 3] = sites.layers
    return <rb_station *> borrow(kept, table, np.float32)


cdef class Fan:
    """The rays of one station."""

    cdef rb_fan *fan

    def __dealloc__(self):
        rb_free_fan(self.fan)

    @property
    def nbytes(self):
        return rb_fan_bytes(self.fan) if self.fan else 0.0

    @property
    def pieces(self):
        return rb_count_pieces(self.fan) if self.fan else 0


cdef class Population:
    """The packets of one source. `census` is the C code's count of them, as a dict."""

    cdef rb_population *population
    cdef object fans
    cdef readonly dict census

    def __dealloc__(self):
        rb_free_population(self.population)


cdef rb_end as_end(list fans, end) except *:
    return rb_end((<Fan?> fans[end[0]]).fan, end[1])


cdef rb_shot as_shot(
    list kept, Fan fan, const int64_t[:, :] pairs, list receivers, const double[:, :, ::1] adjoint
) except *:
    """Return the shot of a source's fan. `Engine.populate` describes the table of `pairs`."""
    cdef rb_pair *table = <rb_pair *> allocate(kept, pairs.shape[0] * sizeof(rb_pair))
    cdef Py_ssize_t k
    for k in range(pairs.shape[0]):
        table[k].source = rb_end(fan.fan, pairs[k, 0])
        table[k].adjoint_source = &adjoint[pairs[k, 1], 0, 0]
        if receivers:
            table[k].receiver = rb_end((<Fan?> receivers[pairs[k, 2]]).fan, pairs[k, 3])
    return rb_shot(fan.fan, pairs.shape[0], table)


cdef int64_t *run_edges(list kept, runs) except NULL:
    return <int64_t *> borrow(kept, np.cumsum([0] + [len(run) for run in runs]), np.int64)


cdef class Engine:
    """One model, with one layout of packets."""

    cdef rb_setting setting
    cdef list kept

    def __init__(self, layout, layers, low, high, offsets, offset_cell, int instruction_set):
        cdef rb_setting *s = &self.setting
        self.kept = []
        cdef rb_layer *table = <rb_layer *> allocate(self.kept, len(layers) * sizeof(rb_layer))
        for i, layer in enumerate(layers):
            table[i].knots, table[i].nodes = as_grid(layer.knots), as_grid(layer.nodes)
            table[i].density = <float *> borrow(self.kept, layer.density, np.float32)
            table[i].coefficients = <float *> borrow(self.kept, layer.coefficients, np.float32)
            table[i].face, table[i].mirror = layer.faces, layer.mirrors
        s.layers, s.layer_count, s.dimensions = table, len(layers), len(low)
        for axis in range(len(low)):
            s.low[axis], s.high[axis] = low[axis], high[axis]
        s.offsets = <float *> borrow(self.kept, offsets, np.float32)
        s.offset_count, s.offset_cell = len(offsets), offset_cell
        s.instruction_set = <rb_instruction_set> instruction_set
        s.launch, s.reach = <rb_launch> <int> layout.kind.code, layout.kind.reach
        s.ray_step, s.ray_steps, s.omega = layout.ray_step, layout.ray_steps, layout.omega
        s.fade_in, s.fade_out, s.window = layout.fade_in, layout.fade_out, layout.kind.window
        s.launch_step, s.time_step, s.cell = layout.launch_step, layout.time_step, layout.cell
        s.radiator = <rb_radiator> <int> layout.kind.radiator

    def trace(self, own, directions, partners, edges, bint wide, int threads):
        """Trace a fan from each of the sites `own`, to partners[edges[i]:edges[i + 1]].

        Return the fans, and each partner's miss and spread.
        """
        cdef list kept = []
        cdef int count = len(directions), status
        cdef rb_station *stations = as_stations(kept, own)
        cdef rb_station *others = as_stations(kept, partners)
        cdef int64_t *first = <int64_t *> borrow(kept, edges, np.int64)
        cdef rb_fan_request *requests = <rb_fan_request *> allocate(
            kept, count * sizeof(rb_fan_request)
        )
        cdef rb_fan **traced = <rb_fan **> allocate(kept, count * sizeof(rb_fan *))
        for i in range(count):
            requests[i].station, requests[i].wide = stations[i], wide
            if own.mechanisms is not None:
                requests[i].mechanism = own.mechanisms[i].tolist()
            requests[i].direction_count = len(directions[i])
            requests[i].directions = <float *> borrow(kept, directions[i], np.float32)
            requests[i].partner_count = first[i + 1] - first[i]
            requests[i].partners = others + first[i]
        fans = [Fan() for _ in range(count)]
        survey = np.zeros((2, len(partners.layers)), np.float32)
        cdef float *miss = <float *> borrow(kept, survey[0], np.float32)
        cdef float *spread = <float *> borrow(kept, survey[1], np.float32)
        with nogil:
            status = rb_trace_fans(&self.setting, count, requests, traced, threads)
        check(status)
        for i in range(count):
            (<Fan> fans[i]).fan = traced[i]
            rb_survey_fan(traced[i], miss + first[i], spread + first[i])
        return fans, survey[0], survey[1]

    def add_seismograms(self, atoms, list fans, ends, rows, double[:, :, ::1] traces, int threads):
        """Add to traces[rows[i]] the trace of ends[i]: a fan's index and one of its partners."""
        cdef list kept = []
        cdef int count = len(rows), status
        cdef double scale = atoms.scale
        cdef rb_atoms table
        table.nodes, table.dt, table.first = atoms.nodes, atoms.dt, atoms.first
        table.values = <float *> borrow(kept, atoms.values, np.float32)
        table.length, table.bin_samples = atoms.values.shape[2], atoms.bin_samples
        cdef rb_end *sources = <rb_end *> allocate(kept, count * sizeof(rb_end))
        for i, end in enumerate(ends.tolist()):
            sources[i] = as_end(fans, end)
        cdef int64_t *targets = <int64_t *> borrow(kept, rows, np.int64)
        cdef double *out = &traces[0, 0, 0]
        with nogil:
            status = rb_add_seismograms(
                &self.setting, &table, count, sources, targets, scale, traces.shape[2], out, threads
            )
        check(status)

    def populate(
        self, tones, list sources, list receivers, shots, const double[:, :, ::1] adjoint,
        int threads,
    ):
        """Return the packets of each shot: the index of a source's fan, and a table of its pairs.

        A row of the table holds the receiver's number among the source's partners, a row of
        `adjoint`, the index of the receiver's fan, and the source's number among its partners.
        """
        cdef list kept = []
        cdef int count = len(shots), status
        cdef rb_tones t
        t.omega = <float *> borrow(kept, tones.omega, np.float32)
        t.spectrum = <float *> borrow(kept, tones.spectrum, np.float32)
        t.forward = <float *> borrow(kept, tones.forward, np.complex64)
        t.analysis = <float *> borrow(kept, tones.analysis, np.complex64)
        t.launch_count, t.tone_count = tones.forward.shape
        t.half_length, t.launch_samples = len(tones.analysis) // 2, tones.launch_samples
        t.first_launch, t.pulse, t.t0 = tones.first_launch, tones.pulse, tones.t0
        t.samples = adjoint.shape[2]
        cdef rb_shot *table = <rb_shot *> allocate(kept, count * sizeof(rb_shot))
        for i, (fan, pairs) in enumerate(shots):
            table[i] = as_shot(kept, sources[fan], pairs, receivers, adjoint)
        cdef rb_population **made = <rb_population **> allocate(kept, count * sizeof(void *))
        populations = [Population() for _ in range(count)]
        with nogil:
            status = rb_populate(&self.setting, &t, count, table, made, threads)
        check(status)
        cdef Population population
        for i in range(count):
            population = populations[i]
            population.population, population.fans = made[i], (sources, receivers)
            population.census = rb_count_population(made[i])
        return populations

    def back_project_in_time(self, runs, double[:, :, ::1] sums, int threads):
        """Add each job of runs[i] to sums[i, job.replicate]. Return the packets of each job."""
        cdef list kept = [], jobs = [(i, job) for i, run in enumerate(runs) for job in run]
        cdef int count = len(runs), status
        cdef int64_t *first = run_edges(kept, runs)
        cdef rb_time_job *table = <rb_time_job *> allocate(kept, len(jobs) * sizeof(rb_time_job))
        for k, (i, job) in enumerate(jobs):
            table[k].population = (<Population?> job.population).population
            table[k].draw, table[k].part, table[k].parts = job.draw, job.part, job.parts
            table[k].shift = job.shift
            table[k].outcome = rb_outcome(&sums[<int> i, <int> job.replicate, 0], job.gain, 0)
        with nogil:
            status = rb_back_project_in_time(&self.setting, count, first, table, threads)
        check(status)
        return [table[k].outcome.packets for k in range(len(jobs))]

    def back_project_in_frequency(
        self, band, const double[:, :, ::1] adjoint, runs, double[:, :, ::1] sums, int threads
    ):
        """Add each job of runs[i] to sums[i, job.replicate]. Return the packets of each job."""
        cdef list kept = [], jobs = [(i, job) for i, run in enumerate(runs) for job in run]
        cdef int count = len(runs), status
        cdef int64_t *first = run_edges(kept, runs)
        cdef rb_band b
        b.count, b.first, b.step, b.pulse = len(band.factor), band.first, band.step, band.pulse
        b.factor = <float *> borrow(kept, band.factor, np.complex64)
        b.strength = <float *> borrow(kept, band.strength, np.float32)
        b.samples, b.t0, b.dt = adjoint.shape[2], band.t0, band.dt
        cdef rb_frequency_job *table = <rb_frequency_job *> allocate(
            kept, len(jobs) * sizeof(rb_frequency_job)
        )
        cdef rb_frequency_job *entry = table
        for i, job in jobs:
            entry.shot = as_shot(kept, job.fan, job.pairs, [], adjoint)
            entry.seed, entry.stream = job.seed, job.stream
            entry.first_round, entry.stop_round = job.rounds.start, job.rounds.stop
            effort = job.effort
            entry.rounds, entry.frequencies = effort.rounds, effort.frequencies
            entry.rays, entry.spacing = effort.rays, effort.spacing
            entry.exhaustive, entry.shift = effort.exhaustive, effort.shift
            entry.outcome = rb_outcome(&sums[<int> i, <int> job.replicate, 0], job.gain, 0)
            entry += 1
        with nogil:
            status = rb_back_project_in_frequency(&self.setting, &b, count, first, table, threads)
        check(status)
        return [table[k].outcome.packets for k in range(len(jobs))]

    def snapshot(self, Population population, rb_draw draw, float time, int layer, grid):
        """Return the forward field of one layer's packets on a grid."""
        cdef rb_grid where = as_grid(grid)
        cdef int status
        field = np.zeros(grid.shape, np.float32)
        cdef float[::1] out = field.reshape(-1)
        cdef float *values = &out[0]
        with nogil:
            status = rb_make_snapshot(
                &self.setting, population.population, &draw, time, layer, &where, values
            )
        check(status)
        return field
