"""What a model's coefficients mean, in the field's words."""

from dataclasses import dataclass

from epimodels.design import Factor, ModelFrame


@dataclass(frozen=True)
class Measure:
    """What the intercept estimates, and what a slope does."""

    baseline: str
    effect: str

    @property
    def is_ratio(self) -> bool:
        return self.effect.endswith("ratio")

    def names(self, frame: ModelFrame, absorbed: bool) -> list[str]:
        """The measure of each column, from how many comparisons it makes at once."""
        recipe = frame.recipe
        names = [self.baseline] * recipe.has_intercept
        has_baseline = recipe.has_intercept or absorbed
        for term, parts in zip(recipe.terms, recipe._coding.parts, strict=True):
            depth = 0
            for part in parts:
                variable = frame.variables[part.variable]
                depth += not isinstance(variable, Factor) or len(part.suffixes) < len(
                    variable.levels
                )
            names += [self._name(max(depth, has_baseline))] * len(term.columns)
        return names

    def _name(self, depth: int) -> str:
        if depth < 2:
            return self.effect if depth else self.baseline
        kind = self.effect.split()[-1]
        return f"{kind} of {f'{kind}s of ' * (depth - 2)}{self.effect}s"


HAZARD_RATIO = Measure("rate", "hazard ratio")
ODDS_RATIO = Measure("odds", "odds ratio")
