from support.every_engine import devices, fast_runner, runner  # noqa: F401
