"""Fill numba's cache once, so that parallel tests do not each compile the same kernels."""

from rtkd.engine.engine import warm_up
from rtkd.engine.settings import EngineSettings
from rtkd.inputs import registry

if __name__ == "__main__":
    registry.warm_up()
    warm_up(EngineSettings())
