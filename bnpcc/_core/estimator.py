"""scikit-learn's estimator conventions, without the second that it takes to import it."""

import inspect
from functools import cache
from typing import Any, Self, TypeVar

from bnpcc._core.checks import listing
from bnpcc._core.errors import BnpccError
from bnpcc._core.iterators import reusable

# The only classes that a model file may name.
OWN_CLASSES: dict[str, type["Estimator"]] = {}
# Its searches and pipelines put these on an estimator, and expect to find them after `fit`.
_SET_BY_SKLEARN = ("_parent_callback", "_skl", "_metadata_request")


@cache
def _defaults(constructor: Any) -> dict[str, Any]:
    parameters = list(inspect.signature(constructor).parameters.values())[1:]
    return {
        p.name: p.default for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }


class Estimator:
    """Settings in the constructor, fitted attributes ending in an underscore."""

    def __init_subclass__(cls) -> None:
        if cls.__module__.split(".")[0] == "bnpcc":
            OWN_CLASSES[cls.__name__] = cls

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, which are the arguments of the constructor.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add the settings of nested estimators, named ``outer__inner``.

        Returns
        -------
        dict
            The value of each setting, by name.
        """
        settings = {name: getattr(self, name) for name in _defaults(type(self).__init__)}
        if deep:
            for name, value in list(settings.items()):
                if hasattr(value, "get_params") and not isinstance(value, type):
                    settings |= {f"{name}__{k}": v for k, v in value.get_params().items()}
        return settings

    def set_params(self, **settings: Any) -> Self:
        """Change some settings. They take effect at the next `fit`.

        Parameters
        ----------
        **settings : dict
            New values by name. The name ``outer__inner`` reaches a nested estimator's setting.

        Returns
        -------
        self
            This estimator.

        Raises
        ------
        BnpccError
            If the estimator has no setting of such a name.
        """
        for key in sorted(settings, key=len):
            if key not in self.get_params():
                raise BnpccError(
                    f"{type(self).__name__} has no setting {key!r}; "
                    f"it has {listing(self.get_params(), 40)}."
                )
            name, _, inner = key.partition("__")
            if inner:
                getattr(self, name).set_params(**{inner: settings[key]})
            else:
                setattr(self, name, reusable(name, settings[key]))
        return self

    def _become(self, fitted: Self) -> Self:
        """Take over a finished fit, so that one which fails changes nothing."""
        lent = {name: x for name, x in vars(self).items() if name.startswith(_SET_BY_SKLEARN)}
        vars(self).clear()
        vars(self).update(vars(fitted) | lent)
        return self

    def _saved_settings(self) -> dict[str, Any]:
        return self.get_params(deep=False)

    def _to_state(self) -> dict[str, Any]:
        """Return the fit as plain JSON values."""
        raise BnpccError(f"A {type(self).__name__} cannot be saved; keep it with pickle.")

    def _restore(self, state: dict[str, Any]) -> Self:
        """Take the fit from `_to_state`'s values, checking each."""
        raise BnpccError(f"a {type(self).__name__} is never saved")

    def __repr__(self) -> str:
        defaults = _defaults(type(self).__init__)
        changed = (
            f"{name}={value!r}"
            for name, value in self.get_params(deep=False).items()
            if repr(value) != repr(defaults[name])
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def _repr_html_(self) -> str:
        from bnpcc._core.estimator_card import card

        return card(self)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags

        return Tags(estimator_type="density_estimator", target_tags=TargetTags(required=False))


Kind = TypeVar("Kind", bound=Estimator)


def unfitted(estimator: Kind) -> Kind:
    """Return a new estimator with the same settings."""
    return type(estimator)(**estimator.get_params(deep=False))


def require_fit(estimator: Estimator, attribute: str) -> None:
    """Refuse an estimator that lacks this fitted attribute."""
    if not hasattr(estimator, attribute):
        raise BnpccError(f"This {type(estimator).__name__} is not fitted yet; call fit first.")
