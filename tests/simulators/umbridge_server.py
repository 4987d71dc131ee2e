"""A UM-Bridge model on loopback, at the port given as the argument."""

import functools
import sys
import time

import umbridge
from aiohttp import web


class Line(umbridge.Model):
    def get_input_sizes(self, config):
        return [1, 1]

    def get_output_sizes(self, config):
        return [config.get("points", 3)] + [2] * config.get("more", 0)

    def supports_evaluate(self):
        return True

    def __call__(self, parameters, config):
        (a,), (b,) = parameters
        time.sleep(config.get("stall") if a > config.get("stall_above", 9) else config.get("seconds", 0))
        if a < config.get("raise_below", -9):
            raise ZeroDivisionError
        return [[a + b * k for k in range(config.get("points", 3))]] + [[a, b]] * config.get("more", 0)


if __name__ == "__main__":
    web.run_app = functools.partial(web.run_app, host="127.0.0.1")  # umbridge would listen on every interface
    umbridge.serve_models([Line("forward")], int(sys.argv[1]))
