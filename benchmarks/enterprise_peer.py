"""The same models in enterprise, from feather files."""

import contextlib
import io
import logging

import numpy as np


def read_pulsars(folder):
    from enterprise.pulsar import FeatherPulsar

    logging.disable(logging.WARNING)
    with contextlib.redirect_stdout(io.StringIO()):
        return [FeatherPulsar.read_feather(str(path)) for path in sorted(folder.glob("*.feather"))]


def array_span(pulsars):
    return max(pulsar.toas.max() for pulsar in pulsars) - min(pulsar.toas.min() for pulsar in pulsars)


def common_process(modes, span, correlated=False):
    from enterprise.signals import gp_signals, parameter, utils

    amplitude, gamma = parameter.Uniform(-18, -11)("gw_log10_A"), parameter.Constant(13 / 3)("gw_gamma")
    spectrum = utils.powerlaw(log10_A=amplitude, gamma=gamma)
    if correlated:
        return gp_signals.FourierBasisCommonGP(spectrum, utils.hd_orf(), components=modes, Tspan=span, name="gw")
    return gp_signals.FourierBasisGP(spectrum, components=modes, Tspan=span, name="gw")


def nanograv_model(pulsars, noise, modes=14, correlated=False, beside=None):
    """White noise by backend and 30 red modes. The likelihood has the quicker of enterprise's timing models."""
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals

    span, backends, fixed = array_span(pulsars), selections.Selection(selections.by_backend), parameter.Constant
    if any(key.endswith("tnequad") for key in noise):
        white = white_signals.MeasurementNoise(efac=fixed(), selection=backends)
        white += white_signals.TNEquadNoise(log10_tnequad=fixed(), selection=backends)
    elif any(key.endswith("t2equad") for key in noise):
        white = white_signals.MeasurementNoise(efac=fixed(), log10_t2equad=fixed(), selection=backends)
    else:
        white = white_signals.MeasurementNoise(efac=fixed(1.0))
    if any(key.endswith("ecorr") for key in noise):
        white += white_signals.EcorrKernelNoise(log10_ecorr=fixed(), selection=backends)
    red = utils.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))
    model = (
        (gp_signals.MarginalizingTimingModel if correlated or beside else gp_signals.TimingModel)(use_svd=True)
        + white
        + gp_signals.FourierBasisGP(red, components=30, Tspan=span)
        + common_process(modes, span, correlated)
    )
    array = signal_base.PTA([(model + beside if beside else model)(pulsar) for pulsar in pulsars])
    array.set_default_params(noise)
    return array


def binary(epoch):
    """A circular, evolving one with its pulsar terms. Its parameters are given in each call, so no prior matters."""
    from enterprise.signals import parameter
    from enterprise_extensions import deterministic

    names = "cos_gwtheta", "gwphi", "cos_inc", "log10_mc", "log10_fgw", "log10_h", "phase0", "psi"
    shared = {name: parameter.Uniform(0, 1)(name) for name in names}
    own = {"p_dist": parameter.Normal(0, 1), "p_phase": parameter.Uniform(0, np.pi)}
    waveform = deterministic.cw_delay(**shared, **own, psrTerm=True, evolve=True, tref=epoch)
    return deterministic.CWSignal(waveform, psrTerm=True, name="cw")


def _selection(mask):
    from enterprise.signals import selections

    return selections.Selection(lambda toas: {"": mask})


def _white_signal(term, mask, name):
    from enterprise.signals import gp_signals, parameter, white_signals

    value, shared = parameter.Constant(term.values[0]), {"selection": _selection(mask), "name": name}
    if term.kind == "efac":
        return white_signals.MeasurementNoise(efac=value, **shared)
    if term.kind == "tnequad":
        return white_signals.TNEquadNoise(log10_tnequad=value, **shared)
    return gp_signals.EcorrBasisModel(log10_ecorr=value, **shared)


def _process_signal(process, columns, name):
    from enterprise.signals import gp_signals, parameter, signal_base, utils

    basis = signal_base.function(lambda toas: (columns * process.unit, process.basis.frequencies.repeat(2)))
    spectrum = utils.powerlaw(log10_A=parameter.Uniform(-20, 1), gamma=parameter.Uniform(-4, 7))
    return gp_signals.BasisGP(spectrum, basis(), name=name)


def published_model(pulsars, ours, noise, modes, marginalising=False):
    """An array's own model, term by term from ours, and its values. enterprise is given each basis ready made, and
    residuals without the waveforms, so neither counts against it.
    """
    from enterprise.signals import gp_signals, signal_base

    models, values, common = [], {}, common_process(modes, array_span(pulsars))
    for pulsar, own in zip(pulsars, ours, strict=True):
        terms, order = noise[own.name], np.argsort(own.times, kind="stable")
        assert np.array_equal(own.times[order], pulsar.toas)
        pulsar.residuals = terms.corrected(own)[order]
        model = (gp_signals.MarginalizingTimingModel if marginalising else gp_signals.TimingModel)(use_svd=True)
        for number, term in enumerate(terms.white):
            model += _white_signal(term, term.selection.mask(own)[order], f"white{number}")
        for number, process in enumerate(terms.processes):
            model += _process_signal(process, process.basis.columns(own)[order], f"process{number}")
            keys = (f"{own.name}_process{number}_{key}" for key in ("log10_A", "gamma"))
            values |= dict(zip(keys, process.values, strict=True))
        models.append((model + common)(pulsar))
    return signal_base.PTA(models), values


def optimal_statistic(pulsars, array, values):
    """enterprise_extensions' statistic and its first Â² and σ₀, which leave everything cached."""
    from enterprise_extensions.frequentist.optimal_statistic import OptimalStatistic

    statistic = OptimalStatistic(pulsars, pta=array, bayesephem=False, gamma_common=13 / 3)
    return statistic, statistic.compute_os({name: values[name] for name in array.param_names})[3:]


def made_up_chain(noise, draws):
    """Draws scattered about the noise dictionary's red noise and common amplitude."""
    rng = np.random.default_rng(0)
    varying = [key for key in noise if key.endswith(("red_noise_log10_A", "red_noise_gamma", "gw_log10_A"))]
    return {
        key: np.clip(noise[key] + 0.2 * rng.standard_normal(draws), 0 if "gamma" in key else -20, 7) for key in varying
    }


def rows_of(chain, count):
    return [{key: values[row] for key, values in chain.items()} for row in range(count)]


def evaluate_draws(statistic, chain, count):
    """Rows of Â² and σ₀."""
    return np.array([statistic.compute_os(row)[3:] for row in rows_of(chain, count)])
