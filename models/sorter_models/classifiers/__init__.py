"""Classifiers. A new one is a file beside this one and an entry in the table."""

from collections.abc import Callable
from dataclasses import dataclass

from sorter_models.classifiers.base import Classifier, Lesson
from sorter_models.classifiers.boosting import fit_gentleboost, fit_logitboost
from sorter_models.classifiers.gaussian_process import GaussianProcess
from sorter_models.classifiers.gml import GaussianMaximumLikelihood
from sorter_models.classifiers.kernel_machine import KernelMachine
from sorter_models.classifiers.linear import LinearClassifier
from sorter_models.classifiers.sam import SpectralAngleMapper
from sorter_models.classifiers.svm import SupportVectorMachine
from sorter_models.classifiers.targets import TargetDetector
from sorter_models.classifiers.trees import Trees

__all__ = ["CLASSIFIERS", "Classifier", "Lesson", "Method"]

_REFERENCES = 240  # every pixel is compared with each of these


@dataclass(frozen=True)
class Method:
    """It is trained on at most `per_class` samples of a class, and `in_all` shared evenly."""

    fit: Callable[[Lesson], Classifier]
    reduce: str = "none"
    per_class: int = 20_000
    in_all: int = 1_000_000
    preprocess: tuple[str, ...] = ()


CLASSIFIERS = {
    "gml": Method(GaussianMaximumLikelihood.fit, "pca"),
    "svm": Method(SupportVectorMachine.fit, "pca", per_class=2000),
    "lda": Method(LinearClassifier.fit_lda),
    "pls-da": Method(LinearClassifier.fit_pls, per_class=1000),
    "perceptron": Method(LinearClassifier.fit_perceptron, "pca", per_class=5000),
    "sam": Method(SpectralAngleMapper.fit, "basis", in_all=_REFERENCES),
    "gp-oad": Method(GaussianProcess.fit_angles, "basis", in_all=_REFERENCES),
    "svm-oad": Method(SupportVectorMachine.fit_oad, "basis", in_all=_REFERENCES),
    "gp-se": Method(GaussianProcess.fit_squared_exponential, "pca", in_all=_REFERENCES),
    "gpc": Method(GaussianProcess.fit_laplace, "pca", in_all=_REFERENCES),
    "ls-svm": Method(KernelMachine.fit_least_squares, "pca", in_all=3 * _REFERENCES),
    "logitboost": Method(fit_logitboost, in_all=2500),
    "gentleboost": Method(fit_gentleboost, in_all=2500),
    "gradient-boosting": Method(Trees.fit_gradient_boosting, in_all=4000),
    "wavelet": Method(TargetDetector.fit, per_class=2000, preprocess=("norm", "wavelet")),
}
