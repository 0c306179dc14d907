"""The paper's section 4.4: a slow anomaly of 10% in a cube, from travel times.

The wavelet, the record length and the station positions are ours: the paper gives none. The
sampling rates are compared on a thinner survey, as they take far more packets than the default.
"""

import _paper

import rbseis as rb

options = _paper.options(__doc__)
case = rb.cases.example(4)
observed = rb.simulate(case.true, case.survey, case.wavelet, dt=case.dt, samples=case.samples)
problem = rb.Problem(observed, case.wavelet, misfit="traveltime")
_paper.count_packets(case, problem, in_the_paper=65_534)

settings = {"iterations": 10, "rng": options.seed}
results = _paper.invert_each(case, problem, {"Default batch": "auto"}, **settings)
_paper.draw_models(case, results, "example_4.png")

if options.rates:
    # The middle row of sources, and three receivers beside that row on each face.
    thin = _paper.thinned(problem, [4, 5, 6, 7, 13, 16, 19, 22], [5, 14, 21, 33, 37, 41])
    _paper.count_packets(case, thin, in_the_paper=65_534)
    results = _paper.invert_each(case, thin, _paper.against_all_packets(0.2, 0.1, 0.05), **settings)
    _paper.draw_models(case, results, "example_4_rates.png")
