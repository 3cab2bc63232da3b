"""The results of a random-intercept model: how clusters differ, and two kinds of prediction."""

import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from epimodels.answers.population import Standard
from epimodels.answers.prediction import Prediction, predict
from epimodels.answers.row_means import RowMeans
from epimodels.data.levels import show_values
from epimodels.design import ModelFrame
from epimodels.design.blocks import row_blocks
from epimodels.errors import DataError, check_alpha, check_option
from epimodels.estimate import Estimate, FloatArray, HypothesisTest, critical_value
from epimodels.likelihood.correlated.intercepts import InterceptFit
from epimodels.likelihood.intervals import exponentiated
from epimodels.likelihood.profile import Profile
from epimodels.likelihood.rows.auxiliary import Auxiliary
from epimodels.likelihood.rows.kernel import BlockSums, RowKernel
from epimodels.likelihood.rows.likelihood import RowLikelihood
from epimodels.models.bases.correlated import ClusterResults
from epimodels.report import Summary, format_number, format_pvalues
from epimodels.report.correlated import estimate_blocks
from epimodels.report.plots.intercepts import caterpillar
from epimodels.sampling.few_clusters import FEW

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WHOSE = {
    "cluster": "cluster's own",
    "population": "population average",
    "median": "median cluster",
}


class Averaged(RowLikelihood):
    """The mean of a logit or log model over its random intercept."""

    auxiliary = (Auxiliary("variance", bounds=(0, None)),)

    def __init__(self, given: RowLikelihood) -> None:
        self.link, self.measure = given.link, given.measure

    def mean(self, eta: FloatArray, *auxiliary: float) -> Any:
        sigma = np.sqrt(max(auxiliary[0], 0.0))
        if self.link == "log":
            return np.exp(eta + sigma**2 / 2)
        step = 0.7 / max(sigma, 1.0)  # at which the trapezoid rule has twelve digits
        z = step * np.arange(-(count := int((7.5 + min(sigma, 5.0)) / step)), count + 1)
        weights, odds = step * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), np.exp(-eta.clip(-700))
        return sum(w / (1 + odds * np.exp(-sigma * x)) for w, x in zip(weights, z, strict=True))


class MixedResults(ClusterResults):
    """A fitted `Mixed` model. Its `effects` hold within a cluster.

    Restricted likelihoods of different terms cannot be compared. So under REML `llf`, `aic`,
    likelihood-ratio tests and the coefficients' profiles come from a refit without it.
    """

    _fit: InterceptFit

    @property
    def variance(self) -> Estimate:
        """That of the random intercept, with its profile interval and the test that it is 0."""
        return self._spread(0.05)["variance"]

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """How much clusters differ: the `variance`, the `icc` and any `median_ratio`."""
        check_alpha(alpha)
        return pd.concat(part.to_frame() for part in self._spread(alpha).values())

    @property
    def icc(self) -> Estimate:
        """The intraclass correlation: of two rows of a cluster, given their terms.

        For a logit it is on the latent scale. For counts it is that of rows with the mean count.
        """
        return self._spread(0.05)["icc"]

    @property
    def median_ratio(self) -> Estimate:
        """The median odds or rate ratio between two random clusters, the higher over the lower."""
        if self.model.family == "gaussian":
            raise ValueError("A linear model has no median ratio. Use its variance and icc.")
        return self._spread(0.05)["ratio"]

    @property
    def sigma(self) -> float:
        """The residual standard deviation of a linear model, and else 1. In R: ``sigma(fit)``."""
        return float(np.sqrt([*self._fit.kernel.variances(self._fit.theta), 1.0][1]))

    @property
    def nodes(self) -> int | None:
        """Those of the quadrature. A linear model needs none."""
        return getattr(self._fit.kernel, "nodes", None)

    def cluster_effects(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each cluster's predicted effect against the median cluster, on the scale of `effects`.

        In R: ``ranef(fit)``, with its conditional errors, which take the parameters as known.
        """
        check_alpha(alpha)
        cluster, (modes, variances, _) = self._cluster, self._predicted
        index = pd.Index(cluster.values, name=cluster.name)
        table = Prediction(modes, np.sqrt(variances)).table(index, critical_value(alpha))
        return exponentiated(table) if self._measure.is_ratio else table

    def plot_clusters(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
        """Draw `cluster_effects` in order. In R: ``lattice::dotplot(ranef(fit))``."""
        return caterpillar(self.cluster_effects(alpha), self._measure.effect, ax=ax)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each fitted row's mean, given its cluster's effect. In R: ``fitted(fit)``."""
        return self.predict().rename("fitted")

    def predict(
        self,
        data: Any = None,
        kind: str = "response",
        interval: bool = False,
        *,
        of: str = "cluster",
        alpha: float = 0.05,
    ) -> Any:
        """Predict for new rows, or for the fitted ones. The result's name says whose value it is.

        Parameters
        ----------
        data, kind, interval, alpha
            As for `Binomial` and `Poisson`.
        of : {"cluster", "population", "median"}
            The value in the row's own cluster, as R's ``predict(fit)``; the average over all
            clusters; or the value at a random intercept of 0, as R's ``re.form = NA``.
        """
        check_option("of", of, _WHOSE)
        check_option("kind", kind, ("response", "link", self._likelihood._quantity))
        need = self._rate_needs if kind == "rate" else ("time", "offset")
        predictor = partial((self._means if of == "population" else super()._means).predict, kind)
        if of == "cluster":
            need, predictor = (*need, "cluster"), partial(self._in_own_cluster, predictor)
        name, critical = f"{kind} ({_WHOSE[of]})", self._critical(alpha, interval)
        try:
            found = predict(self.model._frame, data, need, predictor, name, critical)
        except DataError as error:
            if of != "cluster" or self._cluster.name not in str(error):
                raise
            raise DataError(f"{error} For no cluster in particular, use of='population'.") from None
        return found.rename_axis(columns=name) if interval else found

    @property
    def llf(self) -> float:
        """The maximum of the log-likelihood, on one scale for any number of nodes."""
        return self._unrestricted._fit.loglike

    def lr_test(self, hypothesis: Any = None) -> HypothesisTest:
        other = hypothesis._unrestricted if isinstance(hypothesis, MixedResults) else hypothesis
        return ClusterResults.lr_test(self._unrestricted, other)

    def anova(self, *, test: str | None = None) -> pd.DataFrame:
        return self._likelihoods(ClusterResults.anova(self._tested_by(test), test=test), test)

    def drop1(self, *, test: str | None = None) -> pd.DataFrame:
        return self._likelihoods(ClusterResults.drop1(self._tested_by(test), test=test), test)

    def contrast(
        self, expression: Any, *, method: str = "wald", alpha: float = 0.05
    ) -> pd.DataFrame:
        table = ClusterResults.contrast(
            self._tested_by(method), expression, method=method, alpha=alpha
        )
        return table.assign(**super().contrast(expression)[["estimate", "se"]])

    def summary(self) -> Summary:
        """The coefficients, how much the clusters differ, and how the likelihood was found."""
        return self._summary(self._fit.kernel.groups)

    def _facts(self, alpha: float) -> list[Any]:
        fit, test = self._fit, format_pvalues(self.variance.pvalue, 3)[0]
        facts = [f"Likelihood-ratio test of no variance: p-value {test}"]
        if fit.problem.smooths:  # whose summary has the likelihood, and not the clusters
            facts.insert(0, f"Clusters of {self._cluster.name}: {len(fit.kernel.groups):,}")
        elif self._options["reml"]:
            facts.append(f"REML criterion: {format_number(-2 * fit.loglike, 6)}")
        else:
            facts.append(
                f"Log-likelihood: {format_number(self.llf, 6)}   AIC: {format_number(self.aic, 6)}"
            )
        if self.nodes is None:
            facts.append(f"Residual standard deviation: {format_number(self.sigma, 4)}")
        else:
            facts.append(f"Nodes of the adaptive quadrature: {self.nodes}")
        return [*estimate_blocks(self.heterogeneity(alpha), alpha), *facts]

    @classmethod
    def _refit(cls, model: Any, options: dict[str, Any]) -> Self:
        fit = model._solve(**options)
        if not options["reml"]:  # so that the model's likelihood has the fit's nodes
            model = copy.copy(model)
            model._problem = (
                replace(fit.problem, penalty=None) if fit.problem.smooths else fit.problem
            )
        return cls(model, fit, options)

    @cached_property
    def _unrestricted(self) -> Self:
        options = self._options | {"reml": False, "start": self._all_rows @ self._fit.theta}
        options["penalty"] = self._fit.problem.penalty  # so that the curves stay as smooth
        return self._refit(self.model, options) if self._options["reml"] else self

    def _tested_by(self, kind: str | None) -> Self:
        if kind == "score":
            raise ValueError(
                "A random-intercept model has no score test. Use lr_test or wald_test."
            )
        return self if kind == "wald" else self._unrestricted

    def _likelihoods(self, table: pd.DataFrame, test: str | None) -> pd.DataFrame:
        is_restricted = self._tested_by(test)._options["reml"]
        return table.assign(llf=np.nan, aic=np.nan) if is_restricted else table

    def _test(self, kind: str, hypothesis: Any) -> HypothesisTest:
        return ClusterResults._test(self._tested_by(kind), kind, hypothesis)

    def _profile(self, name: str) -> Profile:
        return ClusterResults._profile(self._unrestricted, name)

    def _intervals(
        self,
        rows: FloatArray,
        labels: list[str],
        alpha: float,
        method: str | None,
        *more: Any,
        **options: Any,
    ) -> pd.DataFrame:
        wald = super()._intervals(rows, labels, alpha, "wald", *more, **options)
        if method in (None, "wald"):
            return wald
        table = ClusterResults._intervals(
            self._unrestricted, rows, labels, alpha, method, *more, **options
        )
        return table.assign(**wald[["estimate", "se"]])

    def _notes(self) -> list[str]:
        few = (
            "Wald's z takes the variance as known. With so few clusters, its limits are too narrow "
            "for terms that differ between clusters only."
        )
        return super()._notes() + [few] * (len(self._fit.kernel.groups) < FEW)

    def _standard(self, time: Any) -> Standard:
        if time is not None:
            raise ValueError(
                "time= is not available with a random intercept, under which those still at risk "
                "in later periods are no longer a random draw. Use em.Binomial with cluster()."
            )
        return super()._standard(time)

    @property
    def _kernel(self) -> RowKernel:
        return self._fit.kernel.plain

    @property
    def _means(self) -> RowMeans:
        """Averaged over the random intercept."""
        means = super()._means
        if self.model.family == "gaussian":
            return means
        return replace(means, functions=BlockSums(Averaged(self._likelihood)))

    @cached_property
    def _predicted(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The kernel's `predicted`, by level. Of a cluster without weight nothing is known."""
        kernel, cluster = self._fit.kernel, self._fit.kernel.rows.frame.cluster
        assert cluster is not None
        table = np.zeros((len(cluster.levels), 2 + kernel.size))
        table[:, 1] = kernel.variances(self._fit.theta)[0]
        known = np.column_stack(kernel.predicted(self._fit.theta))
        table[cluster.codes[kernel.groups.starts], : known.shape[1]] = known
        return table[:, 0], table[:, 1], table[:, 2:]

    @property
    def _shifts(self) -> FloatArray:
        return self._predicted[0].take(self._cluster.codes)

    def _in_own_cluster(
        self, median: Any, frame: ModelFrame, new: bool, errors: bool
    ) -> Prediction:
        """The error is that of the coefficients and the intercept together, given the variance."""
        known, (modes, variances, slopes) = self._cluster, self._predicted
        assert frame.cluster is not None
        codes = pd.Index(known.levels).get_indexer(frame.cluster.levels)[frame.cluster.codes]
        if codes.min(initial=0) < 0:
            unknown = [frame.cluster.values[k] for k in np.unique(frame.cluster.codes[codes < 0])]
            raise DataError(f"{known.name} has {show_values(unknown)}, which the fit did not see.")
        found: Prediction = median(frame, new, False)
        found = found._replace(values=found.values + modes[codes])
        if not errors:
            return found
        blocks, coefficients = row_blocks(frame.n, slopes.shape[1]), self._rows
        own = [self._fit.errors(frame.block(b) @ coefficients + slopes[codes[b]]) for b in blocks]
        return found._replace(errors=np.sqrt(np.concatenate(own) ** 2 + variances[codes]))

    def _spread(self, alpha: float) -> dict[str, Estimate]:
        known: dict[float, dict[str, Estimate]] = self.__dict__.setdefault("_spreads", {})
        if alpha in known:
            return known[alpha]
        fit, family = self._fit, self.model.family
        *limits, pvalue = fit.variance_limits(alpha)
        variance = np.array([fit.kernel.variances(fit.theta)[0], *limits])

        def described(name: str, values: Any, se: float = np.nan, **test: float) -> Estimate:
            figures = dict(zip(("estimate", "lower", "upper"), values, strict=True)) | test
            return Estimate(
                **figures, se=se, method="profile", scale="identity", alpha=alpha, name=name
            )

        se = np.nan if fit.on_boundary else fit.errors(self._all_rows[len(self._rows) :])[0]
        found = {"variance": described("Variance between clusters", variance, se, pvalue=pvalue)}
        with np.errstate(over="ignore", divide="ignore"):
            if family == "gaussian":
                shares = [variance[0] / (variance[0] + self.sigma**2), *fit.share_limits(alpha)]
            elif family == "binomial":
                shares = 1 / (1 + np.pi**2 / 3 / variance)
            else:
                frame = fit.kernel.rows.frame
                mean = np.average(frame.numeric_outcome(), weights=frame.weights)
                shares = 1 / (1 + 1 / (mean * np.expm1(variance)))
            found["icc"] = described("Intraclass correlation", shares)
            if family != "gaussian":
                ratios = np.exp(np.sqrt(2 * variance) * special.ndtri(0.75))
                found["ratio"] = described(f"Median {self._measure.effect}", ratios)
        return known.setdefault(alpha, found)
