"""The class of all our figures. This module imports matplotlib, so import it inside a function."""

import io
from typing import Any

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

# matplotlib's default is Type 3 fonts, which many publishers refuse. Type 42 is TrueType.
_TRUETYPE_FONTS: dict[Any, int] = {"pdf.fonttype": 42, "ps.fonttype": 42}


class TrueTypeFigure(Figure):
    """A figure that embeds TrueType fonts whoever saves it, and changes no global setting."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save the figure, as `matplotlib.figure.Figure.savefig` does."""
        # A `PdfPages` embeds its fonts when it is closed, and its pages must be of the same type.
        fonts = _TRUETYPE_FONTS
        if isinstance(fname, PdfPages):
            fonts = {}
        with matplotlib.rc_context(fonts):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """Return the picture that a notebook shows, even if pyplot was never imported."""
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()
