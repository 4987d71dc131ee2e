def line(x):
    return [0.0, 2.0], [x[0], x[0] + 2 * x[1]]
