"""The error and the warnings that the library raises."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bnpcc._core.notes import Note


class BnpccError(ValueError):
    """A refusal, whose message names the cause and what to do.

    It is a `ValueError`. A call that raises it has changed no model and written no file.

    Examples
    --------
    >>> import bnpcc
    >>> try:
    ...     bnpcc.ReturnsModel().sample(10)
    ... except bnpcc.BnpccError as error:
    ...     print(error)
    This ReturnsModel is not fitted yet; call fit first.
    """


class BnpccWarning(UserWarning):
    """A fallback, repair or loss of data that the caller should know of.

    Warnings about your own input, such as a dropped row or a frozen price, are of this class
    itself. Warnings about the model are of its subclasses. So you can silence one kind of those,
    and still hear of every problem in the data.

    Attributes
    ----------
    note : Note
        The message, with its code and the columns, dates and figures that it speaks of.

    See Also
    --------
    ConvergenceWarning : An optimiser or a Markov chain did not converge.
    ExtrapolationWarning : An answer lies beyond what the data can confirm.
    FitWarning : A check found that the model describes the data poorly.
    GraphWarning : A learned graph says less than it seems to.
    PrecisionWarning : A simulated or integrated figure has a large numerical error.

    Examples
    --------
    Stop at any warning, except for those about the quality of the fit:

    >>> import warnings
    >>> import bnpcc
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", bnpcc.BnpccWarning)
    ...     warnings.simplefilter("ignore", bnpcc.FitWarning)
    ...     uniforms = bnpcc.to_uniforms([[0.1, 0.3], [0.2, 0.1], [0.3, 0.2]])
    """

    @property
    def note(self) -> "Note":
        """The message, with its code and the columns, dates and figures that it speaks of."""
        note: Note = self.args[0]
        return note


class ConvergenceWarning(BnpccWarning):
    """An optimiser or a Markov chain did not converge, or a simpler model took its place.

    The codes of its notes start with ``convergence.``.

    Examples
    --------
    >>> import bnpcc
    >>> bnpcc.Note("The chains disagree.", "convergence.chains").category.__name__
    'ConvergenceWarning'
    """


class ExtrapolationWarning(BnpccWarning):
    """An answer, such as that to an extreme stress, lies beyond what the data can confirm.

    The codes of its notes start with ``extrapolation.``.

    Examples
    --------
    >>> import bnpcc
    >>> bnpcc.Note("No day was so bad.", "extrapolation.stress").category.__name__
    'ExtrapolationWarning'
    """


class FitWarning(BnpccWarning):
    """A check found that the fitted model describes the data poorly in some respect.

    The codes of its notes start with ``fit.``.

    Examples
    --------
    >>> import bnpcc
    >>> bnpcc.Note("The lower tail is too thin.", "fit.thin_tail").category.__name__
    'FitWarning'
    """


class GraphWarning(BnpccWarning):
    """A learned graph says less than it seems to, or an answer rests on an unidentified arrow.

    The codes of its notes start with ``graph.``.

    Examples
    --------
    >>> import bnpcc
    >>> bnpcc.Note("No arrow is identified.", "graph.unidentified").category.__name__
    'GraphWarning'
    """


class PrecisionWarning(BnpccWarning):
    """A simulated or integrated figure has a large numerical error. More draws usually mend it.

    The codes of its notes start with ``precision.``.

    Examples
    --------
    >>> import bnpcc
    >>> bnpcc.Note("Few draws lie in the tail.", "precision.few_draws").category.__name__
    'PrecisionWarning'
    """
