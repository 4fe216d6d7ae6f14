"""Branch-free elementary functions. Calls to the C library would stop a kernel's loop from vectorising."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from basketry.numerics.jit import kernel

_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2.0 / power for power in range(21, 0, -2))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
INVERSE_ROOT_TWO_PI = 1.0 / math.sqrt(2.0 * math.pi)

# fmt: off
# Hart (1968), Computer Approximations, function 5666.
_TAIL_TOP = (3.52624965998911e-02, 0.700383064443688, 6.37396220353165, 33.912866078383, 112.079291497871,
             221.213596169931, 220.206867912376)
_TAIL_BOTTOM = (8.83883476483184e-02, 1.75566716318264, 16.064177579207, 86.7807322029461, 296.564248779674,
                637.333633378831, 793.826512519948, 440.413735824752)
# Wichura (1988), algorithm AS 241.
_CENTRE_TOP = (2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4, 4.5921953931549871457e4,
               1.3731693765509461125e4, 1.9715909503065514427e3, 1.3314166789178437745e2, 3.3871328727963666080)
_CENTRE_BOTTOM = (5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4, 2.1213794301586595867e4,
                  5.3941960214247511077e3, 6.8718700749205790830e2, 4.2313330701600911252e1, 1.0)
_WING_TOP = (7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1, 1.27045825245236838258,
             3.64784832476320460504, 5.76949722146069140550, 4.63033784615654529590, 1.42343711074968357734)
_WING_BOTTOM = (1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
                1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940, 2.05319162663775882187,
                1.0)
# Giles (2012), "Approximating the erfinv function", in single precision.
_SINGLE_CENTRE = tuple(map(np.float32, (2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087,
                                        -0.00125372503, -0.00417768164, 0.246640727, 1.50140941)))
_SINGLE_WING = tuple(map(np.float32, (-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773,
                                      -0.0076224613, 0.00943887047, 1.00167406, 2.83297682)))
_SINGLE_ATANH = tuple(np.float32(2.0 / power) for power in (9, 7, 5, 3, 1))
_SINGLE_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
# fmt: on


def _bit_cast(source: Any, target: Any) -> Any:
    def typer(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


_bits_of = _bit_cast(types.float64, types.int64)
_float_from = _bit_cast(types.int64, types.float64)
_single_bits_of = _bit_cast(types.float32, types.int32)
_single_from = _bit_cast(types.int32, types.float32)


@kernel(inline=True, exact=True)
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    value = 0.0
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


@kernel(inline=True, exact=True)
def exp(x: float) -> float:
    """Within two ulps; 0 below -708 and infinite above 709."""
    bounded = x if x > -708.0 else -708.0
    bounded = bounded if bounded < 709.0 else 709.0
    twos = np.rint(bounded * 1.4426950408889634)
    remainder = (bounded - twos * _LOG2_HIGH) - twos * _LOG2_LOW
    value = _polynomial(_EXP_SERIES, remainder) * _float_from((np.int64(np.int32(twos)) + 1023) << 52)
    value = 0.0 if x < -708.0 else value
    return value if x <= 709.0 else x * math.inf


@kernel(inline=True, exact=True)
def log(x: float) -> float:
    """Within two ulps for normal numbers; minus infinity at 0 and NaN below."""
    twos = (_bits_of(x) - _ROOT_HALF_BITS) >> 52
    mantissa = _float_from(_bits_of(x) - (twos << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    value = twos * _LOG2_HIGH + (ratio * _polynomial(_ATANH_SERIES, ratio * ratio) + twos * _LOG2_LOW)
    value = value if x < math.inf else x
    return value if x > 0.0 else (-math.inf if x == 0.0 else math.nan)


@kernel(inline=True, exact=True)
def normal_density(x: float) -> float:
    return INVERSE_ROOT_TWO_PI * exp(-0.5 * x * x)


@kernel(inline=True, exact=True)
def normal_cdf(x: float) -> float:
    """Absolute error below 1e-15; relative error in the lower tail below 1e-6 down to -10."""
    distance = 40.0 if abs(x) > 40.0 else abs(x)
    tail = exp(-0.5 * distance * distance) * _polynomial(_TAIL_TOP, distance) / _polynomial(_TAIL_BOTTOM, distance)
    return 1.0 - tail if x > 0.0 else tail


@kernel(inline=True, exact=True)
def normal_quantile(probability: float) -> float:
    """Relative error near 1e-15 for probabilities from 1e-11 to 1 - 1e-11, and below 1e-9 down to 1e-17."""
    offset = probability - 0.5
    central = abs(offset) <= 0.425
    near = 0.180625 - offset * offset
    far = math.sqrt(-log(probability if offset < 0.0 else 1.0 - probability)) - 1.6
    top = offset * _polynomial(_CENTRE_TOP, near) if central else math.copysign(_polynomial(_WING_TOP, far), offset)
    return top / (_polynomial(_CENTRE_BOTTOM, near) if central else _polynomial(_WING_BOTTOM, far))


@kernel(inline=True, exact=True)
def _single_polynomial(coefficients: tuple[Any, ...], x: Any) -> Any:
    value = np.float32(0.0)
    for coefficient in coefficients:
        value = value * x + coefficient
    return value


@kernel(inline=True, exact=True)
def single_normal(bits: np.uint32) -> Any:
    """A standard normal from 25 random bits, to 1e-6. Single precision fills a vector register twice as well."""
    single, one = np.float32, np.float32(1.0)
    tail = (single(np.int32(bits >> np.uint32(8))) + single(0.5)) * single(2.0**-24)
    pattern = _single_bits_of(tail * (single(2.0) - tail))
    twos = np.int32(np.int32(pattern - np.int32(_SINGLE_ROOT_HALF_BITS)) >> np.int32(23))
    mantissa = _single_from(np.int32(pattern - np.int32(twos << np.int32(23))))
    ratio = (mantissa - one) / (mantissa + one)
    depth = -(single(twos) * single(_LOG2_HIGH) + ratio * _single_polynomial(_SINGLE_ATANH, ratio * ratio))
    centre = _single_polynomial(_SINGLE_CENTRE, depth - single(2.5))
    wing = _single_polynomial(_SINGLE_WING, np.sqrt(np.abs(depth)) - single(3.0))
    size = (centre if depth < single(5.0) else wing) * (one - tail) * single(math.sqrt(2.0))
    return size if bits & np.uint32(128) else -size
