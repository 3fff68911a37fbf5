from copy import deepcopy

import pandapower as pp
import pytest


@pytest.fixture(scope="session")
def _one_load():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20, name="Yard"))
    pp.create_load(net, 0, 1, name="Mühle")
    return net


@pytest.fixture
def net(_one_load):
    return deepcopy(_one_load)  # far quicker than a new net


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8", name="a.csv"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name
    return save
