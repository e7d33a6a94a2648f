"""The paper's formulas: the tilt, each route to m(V), and the score."""
