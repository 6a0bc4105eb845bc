"""The choices that training takes."""

import math
from dataclasses import dataclass, replace
from typing import Self

from sorter_models.classifiers import CLASSIFIERS
from sorter_models.classifiers.svm import KERNELS
from sorter_models.errors import require
from sorter_models.foreground import FOREGROUNDS
from sorter_models.grading import GRADERS
from sorter_models.object_classifier import OBJECT_FEATURES
from sorter_models.preprocessing import RANGE_STEPS, parse_step
from sorter_models.preprocessing.reduction import REDUCTIONS

AUTO, VOTE, OFF = "auto", "vote", "off"
OBJECT_CLASSIFIERS = ("lda", "svm", "gradient-boosting", "perceptron", "gpc")


@dataclass(frozen=True)
class Choices:
    """None leaves a choice to the classifier's own default, or to `auto`."""

    preprocess: tuple[str, ...] = ()
    reduce: str | None = None
    components: float | None = None
    classifier: str = "gml"
    kernel: str | None = None
    foreground: str = "none"
    unknown: float = 0  # the sensitivity; 0 is off
    object_classifier: str | None = None
    object_features: str | None = None
    grade: str = OFF
    seed: int = 0
    varied: bool = False  # its samples are taught under everyday changes

    def __post_init__(self) -> None:
        for setting, value, allowed in (
            ("reduce", self.reduce, REDUCTIONS),
            ("classifier", self.classifier, (AUTO, *CLASSIFIERS)),
            ("kernel", self.kernel, KERNELS),
            ("foreground", self.foreground, FOREGROUNDS),
            ("object classifier", self.object_classifier, (AUTO, VOTE, *OBJECT_CLASSIFIERS)),
            ("object features", self.object_features, OBJECT_FEATURES),
            ("grade", self.grade, (OFF, AUTO, *GRADERS)),
        ):
            require(
                value is None or value in allowed,
                f"{setting} is one of {', '.join(allowed)}; not {value!r}",
            )
        require(
            self.kernel is None or self.classifier in ("svm", AUTO),
            f"the classifier {self.classifier} has no kernel; choose svm, or leave the kernel out",
        )
        require(0 <= self.unknown < math.inf, "the sensitivity to unknown material must be above 0")
        for step in self.preprocess:
            parse_step(step)

    @property
    def transforms(self) -> tuple[str, ...]:
        """The steps of its preprocessing that do more than choose bands."""
        return tuple(step for step in self.preprocess if parse_step(step)[0] not in RANGE_STEPS)

    @property
    def names_a_transform(self) -> bool:
        return bool(self.transforms)

    def with_defaults(self) -> Self:
        method = CLASSIFIERS[self.classifier]
        # For PLS-DA, components are its own. Otherwise naming them asks for PCA.
        by_count = self.components is not None and self.classifier != "pls-da"
        named = {parse_step(step)[0] for step in self.preprocess}
        missing = tuple(step for step in method.preprocess if step not in named)
        return replace(
            self,
            preprocess=self.preprocess + (() if "wavelet" in named else missing),
            reduce=self.reduce or ("pca" if by_count else method.reduce),
            kernel=self.kernel or ("rbf" if self.classifier == "svm" else None),
        )
