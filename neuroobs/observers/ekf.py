"""The extended Kalman filter on the full plant."""

import math

import numpy as np

from neuroobs.observers.contract import Briefing
from neuroobs.observers.model_filter import ModelFilter
from neuroobs.observers.nominal import at_nominal_load, nominal_steady_state
from neuroobs.plants.bsm1_model import Bsm1Model
from neuroobs.plants.layout import N_STATES
from neuroobs.plants.parameters import Kinetics
from neuroobs.plants.unknown_loads import LOADS, Parameter, UnknownLoadsModel
from neuroobs.settings import Fraction, NonNegative, Positive, Settings
from neuroobs.signals import Array, Sample


class EkfSettings(Settings):
    """The filter's tuning. Spreads are standard deviations of logarithms, so 0.1 is about 10%."""

    start_error: Fraction = 0.1
    """Each state starts this far above or below the nominal steady state, at random."""
    swing: Positive = 0.5
    """The spread of the loads within a day."""
    swing_days: Positive = 0.25
    """The correlation time of that."""
    correlation: Fraction = 0.95
    """Between the swings of the carbon and nitrogen loads."""
    level_drift: NonNegative = 0.01
    """The spread that the mean load gains in a day."""
    state_noise: NonNegative = 0.002
    """The spread that each state gains in a day from the model's errors."""
    reading_noise: Positive = 1.5
    """The readings' error, as a multiple of the probes' noise."""
    kinetics: Kinetics = Kinetics()
    """The kinetics that the filter believes in."""
    estimate: tuple[Parameter, ...] | None = None
    """The parameters to estimate. If left out: mu_H, b_H, mu_A and oxygen_transfer with lab samples."""
    parameter_spread: Positive = 0.15
    """How wrong an estimated parameter may be at the start."""


class Ekf(ModelFilter[EkfSettings]):
    """All 145 states, with the influent's loads and some parameters as further states."""

    kind = "ekf"
    settings_type = EkfSettings
    model: UnknownLoadsModel

    def __init__(self, briefing: Briefing, settings: EkfSettings) -> None:
        usual: tuple[Parameter, ...] = ("mu_H", "b_H", "mu_A", "oxygen_transfer") if briefing.lab else ()
        parameters = usual if settings.estimate is None else settings.estimate
        plant = briefing.plant.model_copy(update={"kinetics": settings.kinetics})
        model = UnknownLoadsModel(plant, settings.swing_days, parameters, briefing.inputs)
        super().__init__(briefing, settings, model)
        shared = settings.correlation
        self._swing_covariance = settings.swing**2 * (shared + (1 - shared) * np.eye(len(LOADS)))

    def begin(self, sample: Sample) -> None:
        settings, model = self.settings, self.model
        steady = nominal_steady_state(Bsm1Model(model.plant_model.plant), sample)
        signs = np.random.default_rng(self.briefing.seed).choice([-1.0, 1.0], N_STATES)
        self.filter.mean[:N_STATES] = steady * (1 + settings.start_error * signs)
        spread = np.full(len(model.states), settings.parameter_spread)
        spread[:N_STATES], spread[model.level] = max(settings.start_error, 0.01) * steady + 1e-3, 0.05
        self.filter.covariance = np.diag(spread**2)
        self.filter.covariance[model.swings, model.swings] = self._swing_covariance

    def input_vector(self, sample: Sample) -> Array:
        return at_nominal_load(sample)

    def process_noise(self, sample: Sample) -> Array:
        settings, model, days = self.settings, self.model, self.briefing.sample_time
        variances = np.zeros(len(model.states))
        variances[:N_STATES] = (settings.state_noise * model.scale[:N_STATES]) ** 2 * days
        variances[model.level] = settings.level_drift**2 * days
        noise = np.diag(variances)
        noise[model.swings, model.swings] = (
            -math.expm1(-2 * days / settings.swing_days) * self._swing_covariance
        )
        return noise

    def reading_noise(self) -> Array:
        return super().reading_noise() * self.settings.reading_noise**2

    def diagnostics(self) -> dict[str, float]:
        factors = np.exp(self.filter.x[self.model.errors]).tolist()
        return {f"factor.{name}": factor for name, factor in zip(self.model.parameters, factors, strict=True)}
