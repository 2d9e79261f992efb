"""From a cell on the drawing to a verdict and a robot program."""
