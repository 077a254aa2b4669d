"""Reading a figure's artists back."""

import numpy as np
from matplotlib.text import Text


def panels(figure, role):
    return [axes for axes in figure.axes if axes.get_label() == role]


def artists(figure, role, number=0):
    axes = panels(figure, role)[number]
    return {artist.get_gid(): artist for artist in (*axes.lines, *axes.collections)}


def drawn(figure, role, name, number=0):
    """The x and y of one line, or of one set of points."""
    return artists(figure, role, number)[name].get_xydata().T


def band(figure, name, number=0):
    """x, and the lower and upper edge there."""
    corners = artists(figure, "data", number)[name].get_paths()[0].vertices
    x, place = np.unique(corners[:, 0], return_inverse=True)
    low, high = np.full(len(x), np.inf), np.full(len(x), -np.inf)
    np.minimum.at(low, place, corners[:, 1])
    np.maximum.at(high, place, corners[:, 1])
    return x, low, high


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))
