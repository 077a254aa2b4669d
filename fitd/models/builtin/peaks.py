"""Peaks, with lmfit's parameters. Amplitudes have no bounds, so that a linear solve finds them, and dips too."""

import math
from collections.abc import Mapping, Sequence

from fitd.models.guessing.bumps import PeakGuess
from fitd.values.model import Model

_POSITIVE = (0.0, math.inf)
_U = "((x - center)/sigma)"
_SIDED = "((x - center)/where(x < center, sigma, sigma_r))"
_GAUSSIAN = f"amplitude/(sigma*sqrt(2*pi))*exp(-{_U}**2/2)"
_VOIGT = "amplitude/(sigma*sqrt(2*pi))*real(wofz((x - center + 1j*gamma)/(sigma*sqrt(2))))"
_PEARSON_HEIGHT = "amplitude*exp(lgamma(expon) - lgamma(expon - 0.5))/(sigma*sqrt(pi))"
_ONSET = f"(gamma*sigma - {_U})/sqrt(2)"


def _peak(
    name: str,
    description: str,
    formula: str,
    derived: Mapping[str, str],
    shapes: Sequence[Mapping[str, float]] = ({},),
    bounds: Mapping[str, tuple[float, float]] | None = None,
    powers: Mapping[str, int] | None = None,
    **kind: bool,
) -> Model:
    parameters = ("amplitude", "center", "sigma", *shapes[0])
    guess = PeakGuess(formula, shapes, {"sigma": 1, **(powers or {})}, **kind)
    bounds = {"sigma": _POSITIVE, **(bounds or {})}
    measured = tuple(quantity for quantity in ("height", "fwhm") if quantity not in derived)
    return Model(
        name,
        1,
        "builtin",
        description,
        formula,
        ("x",),
        parameters,
        {},
        bounds,
        derived,
        guess=guess,
        measured=measured,
    )


_MODELS = (
    _peak(
        "gaussian",
        "A Gaussian of area `amplitude` and standard deviation `sigma`.",
        _GAUSSIAN,
        {"height": "amplitude/(sigma*sqrt(2*pi))", "fwhm": "sqrt(8*log(2))*sigma"},
    ),
    _peak(
        "lorentzian",
        "A Lorentzian of area `amplitude` and half width `sigma`.",
        f"amplitude/(pi*sigma)/(1 + {_U}**2)",
        {"height": "amplitude/(pi*sigma)", "fwhm": "2*sigma"},
    ),
    _peak(
        "voigt",
        "A Gaussian of standard deviation `sigma` convolved with a Lorentzian of half width `gamma`, of area "
        "`amplitude`. Unlike in lmfit, `gamma` is free. `fwhm` is Olivero and Longbothum's, good to 0.03 %.",
        _VOIGT,
        {
            "height": "amplitude/(sigma*sqrt(2*pi))*erfcx(gamma/(sigma*sqrt(2)))",
            "fwhm": "1.0692*gamma + sqrt(0.8664*gamma**2 + 8*log(2)*sigma**2)",
        },
        [{"gamma": 0.7}],
        {"gamma": _POSITIVE},
        {"gamma": 1},
    ),
    _peak(
        "pseudo_voigt",
        "A Gaussian and a Lorentzian, both of half width `sigma`. The latter has `fraction` of the area `amplitude`.",
        f"amplitude/sigma*((1 - fraction)*sqrt(log(2)/pi)*exp(-log(2)*{_U}**2) + fraction/pi/(1 + {_U}**2))",
        {"height": "amplitude/sigma*((1 - fraction)*sqrt(log(2)/pi) + fraction/pi)", "fwhm": "2*sigma"},
        [{"fraction": 0.5}],
        {"fraction": (0.0, 1.0)},
    ),
    _peak(
        "pearson7",
        "Pearson's type VII, of area `amplitude`: a Lorentzian if `expon` is 1, and nearer a Gaussian as it grows.",
        f"{_PEARSON_HEIGHT}*(1 + {_U}**2)**(-expon)",
        {"height": _PEARSON_HEIGHT, "fwhm": "2*sigma*sqrt(expm1(log(2)/expon))"},
        [{"expon": 1.5}],
        {"expon": (0.5, 100.0)},
    ),
    _peak(
        "moffat",
        "A Lorentzian to the power `beta`. `amplitude` is its height.",
        f"amplitude*(1 + {_U}**2)**(-beta)",
        {"height": "amplitude", "fwhm": "2*sigma*sqrt(expm1(log(2)/beta))"},
        [{"beta": 1.5}],
        {"beta": _POSITIVE},
    ),
    _peak(
        "split_lorentzian",
        "A Lorentzian of area `amplitude`, with the half width `sigma` on the left and `sigma_r` on the right.",
        f"2*amplitude/(pi*(sigma + sigma_r))/(1 + {_SIDED}**2)",
        {"height": "2*amplitude/(pi*(sigma + sigma_r))", "fwhm": "sigma + sigma_r"},
        [{"sigma_r": 1.0}],
        {"sigma_r": _POSITIVE},
        {"sigma_r": 1},
    ),
    _peak(
        "split_gaussian",
        "A Gaussian of area `amplitude`, with the width `sigma` on the left and `sigma_r` on the right.",
        f"amplitude*sqrt(2/pi)/(sigma + sigma_r)*exp(-{_SIDED}**2/2)",
        {"height": "amplitude*sqrt(2/pi)/(sigma + sigma_r)", "fwhm": "sqrt(2*log(2))*(sigma + sigma_r)"},
        [{"sigma_r": 1.0}],
        {"sigma_r": _POSITIVE},
        {"sigma_r": 1},
    ),
    _peak(
        "skewed_gaussian",
        "The skew normal, of area `amplitude`, with its tail on the right if `gamma` is positive. `height` and "
        "`fwhm` are found numerically.",
        f"{_GAUSSIAN}*erfc(-gamma*{_U}/sqrt(2))",
        {
            "mean": "center + sigma*gamma*sqrt(2/pi/(1 + gamma**2))",
            "standard_deviation": "sigma*sqrt(1 - 2/pi*gamma**2/(1 + gamma**2))",
        },
        [{"gamma": 2.0}, {"gamma": -2.0}],  # 0 is a saddle
    ),
    _peak(
        "skewed_voigt",
        "A Voigt profile of area `amplitude`, with its tail on the right if `skew` is positive. Unlike in lmfit, "
        "`gamma` is free. `height` and `fwhm` are found numerically.",
        f"{_VOIGT}*erfc(-skew*{_U}/sqrt(2))",
        {},
        [{"gamma": 0.5, "skew": skew} for skew in (0.4, -0.4, 2.0, -2.0)],
        {"gamma": _POSITIVE},
        {"gamma": 1},
    ),
    _peak(
        "exponential_gaussian",
        "A Gaussian convolved with a decay of rate `gamma`, of area `amplitude`. `height` and `fwhm` are found "
        "numerically.",
        f"amplitude*gamma/2*where({_U} < gamma*sigma, exp(-{_U}**2/2)*erfcx({_ONSET}), "
        f"exp(gamma*sigma*(gamma*sigma/2 - {_U}))*erfc({_ONSET}))",
        {"mean": "center + 1/gamma", "standard_deviation": "hypot(sigma, 1/gamma)"},
        [{"gamma": 1.0}, {"gamma": 0.2}],
        {"gamma": _POSITIVE},
        {"gamma": -1},
    ),
    _peak(
        "lognormal",
        "A log-normal of area `amplitude`: log x has the mean `center` and the standard deviation `sigma`.",
        "amplitude/(sigma*sqrt(2*pi))*where(x > 0, exp(-((log(x) - center)/sigma)**2/2)/x, 0)",
        {
            "height": "amplitude/(sigma*sqrt(2*pi))*exp(sigma**2/2 - center)",
            "fwhm": "2*exp(center - sigma**2)*sinh(sigma*sqrt(2*log(2)))",
        },
        is_logarithmic=True,
    ),
    _peak(
        "fano",
        "A Fano resonance of asymmetry `q`, lmfit's `breit_wigner`. `amplitude` is the level far from it, `height` "
        "the extreme, and `fwhm` the full width `sigma` of the underlying resonance.",
        f"amplitude*(q + 2*{_U})**2/(1 + 4*{_U}**2)",
        {"height": "amplitude*(1 + q**2)", "fwhm": "sigma"},
        [{"q": q} for q in (2.5, -2.5, 0.4, -0.4)],
        has_offset=True,
    ),
    _peak(
        "doniach",
        "Doniach and Šunjić's photoemission line, of asymmetry `gamma`. `height` is the maximum, where lmfit gives the "
        "value at `center`. `fwhm` is found numerically.",
        f"amplitude/sigma**(1 - gamma)*cos(pi*gamma/2 + (1 - gamma)*atan{_U})*(1 + {_U}**2)**((gamma - 1)/2)",
        {"height": "amplitude/sigma**(1 - gamma)*cos(pi*gamma/(4 - 2*gamma))**(2 - gamma)"},
        [{"gamma": 0.15}],
        {"gamma": (-1.0, 1.0)},
    ),
)
MODELS: dict[str, Model] = {model.name: model for model in _MODELS}
