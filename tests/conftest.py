"""Tests marked ``ci_only`` take too long for everyday use. They run only with ``--ci``."""


def pytest_addoption(parser):
    parser.addoption("--ci", action="store_true", help="also run the tests marked ci_only")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--ci"):
        left_out = [item for item in items if item.get_closest_marker("ci_only")]
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if item not in left_out]
