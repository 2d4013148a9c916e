"""How much a background widens the errors of a timing fit, with PINT's own fitter.

python examples/background_in_pint.py PAR TIM [AMPLITUDE]
"""

import sys

import pint.logging
from pint.fitter import GLSFitter
from pint.models import get_model_and_toas

from pint_optstat.pint_plugin import GWBackground

NAMES = ("F1", "RAJ", "DECJ", "PMRA", "PMDEC", "ELONG", "ELAT", "PMELONG", "PMELAT")


def errors(model, toas):
    fitter = GLSFitter(toas, model)
    fitter.fit_toas()
    return {name: fitter.model[name].uncertainty for name in NAMES if name in model.free_params}


def main(par, tim, amplitude="2.4e-15"):
    model, toas = get_model_and_toas(par, tim)
    before = errors(model, toas)
    model.add_component(GWBackground(float(amplitude)))
    for name, error in errors(model, toas).items():
        print(f"{name:8} {before[name]:.2g} becomes {error:.2g}: {float(error / before[name]):.2f} times")


if __name__ == "__main__":
    pint.logging.setup("ERROR")
    main(*sys.argv[1:])
