"""The paper's section 4.5: reflections off a rigid bottom in 3D, by gradient descent.

The wavelet, the record length and the station positions are ours: the paper gives none. The
sampling rates are compared on a thinner survey and in fewer steps, as they take far more packets
than the default. The nearest pairs get a warning, which concerns only their direct waves.
"""

import time

import _paper

import rbseis as rb

SAVED_IN_THE_PAPER = {0.2: 0.746, 0.1: 0.831, 0.05: 0.861}

options = _paper.options(__doc__)
case = rb.cases.example(5)
observed = rb.simulate(case.true, case.survey, case.wavelet, dt=case.dt, samples=case.samples)
problem = rb.Problem(observed, case.wavelet, arrival="bottom")
_paper.count_packets(case, problem, in_the_paper=65_534)

settings = {"method": "descent", "iterations": 15, "rng": options.seed}
results = _paper.invert_each(case, problem, {"Default batch": "auto"}, **settings)
_paper.draw_models(case, results, "example_5.png")

if options.rates:
    # Half of the middle row of sources, and six receivers beside that row.
    thin = _paper.thinned(problem, [1, 7, 16, 22], [1, 10, 17, 30, 37, 46])
    _paper.count_packets(case, thin, in_the_paper=65_534)
    settings["iterations"] = 8
    results = _paper.invert_each(case, thin, _paper.against_all_packets(0.2, 0.05), **settings)
    _paper.draw_models(case, results, "example_5_rates.png")

    serial = rb.Problem(thin.observed, case.wavelet, arrival="bottom", threads=1)

    def seconds(batch: rb.RandomBatch | None) -> float:
        """Return the CPU time of one iteration's work: rays, seismograms, misfit and gradient."""
        began = time.process_time()
        serial.evaluate(case.start, batch=batch, rng=options.seed)
        return time.process_time() - began

    everything = seconds(None)
    print(f"One iteration with all packets takes {everything:.3g} CPU s on one thread.")
    print(f"With next to none it takes {seconds(rb.RandomBatch(1e-4)):.3g} s. Time saved:")
    for rate, theirs in SAVED_IN_THE_PAPER.items():
        columns = [f"{rate:4.0%}: paper {theirs:.1%}"]
        for sampling in ("uniform", "importance"):
            taken = seconds(rb.RandomBatch(rate, sampling=sampling))
            columns.append(f"{sampling} {1 - taken / everything:.1%} ({taken:.3g} s)")
        print(", ".join(columns))
