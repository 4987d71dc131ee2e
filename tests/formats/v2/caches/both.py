def both(x):
    return {"grid": [0, 2], "u": [x[0], 1], "v": [x[1], 3]}
