"""The examples in the docstrings run, and every public name explains its arguments."""

import doctest
import importlib
import inspect
import pkgutil
import typing

import numpy as np
import pytest

import ruinlab as rl

MODULES = [
    module
    for found in pkgutil.walk_packages(rl.__path__, "ruinlab.")
    if not found.name.endswith("__main__")
    and ">>> " in inspect.getsource(module := importlib.import_module(found.name))
]
MODELS = [
    value
    for name in rl.__all__
    if inspect.isclass(value := getattr(rl, name)) and issubclass(value, rl.RiskModel)
]
QUESTIONS = {
    method.__qualname__: method
    for model in [*MODELS, rl.RenewalEquation]
    for name, method in inspect.getmembers(model, inspect.isfunction)
    if not name.startswith("_") and name not in ("process", "define")
}
COMMON = {"self", "method", "tol", "atol", "return_error"}  # explained once, by RiskModel


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(module, extraglobs={"rl": rl, "np": np}, optionflags=doctest.ELLIPSIS)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_question_explains_its_arguments_and_its_answer(name):
    question = QUESTIONS[name]
    text = inspect.getdoc(question)
    assert "Returns\n-------" in text
    assert "Examples\n--------" in text
    listed = text.partition("Parameters\n----------")[2].partition("Returns\n")[0]
    heads = [line.partition(" : ")[0] for line in listed.splitlines() if not line.startswith(" ")]
    explained = {word.lstrip("*") for head in heads for word in head.split(", ")}
    assert set(inspect.signature(question).parameters) - COMMON <= explained
    if inspect.signature(question).return_annotation is typing.Any:
        assert len(typing.get_overloads(question)) >= 2


def test_models_laws_and_estimates_show_themselves_in_a_notebook():
    model = rl.CompoundPoisson(premium=1.25, rate=1, claims=rl.Empirical(np.arange(100)))
    shown = model.stationary()._repr_html_()
    assert "CompoundPoisson.stationary()" in shown
    assert "U(t) = u + premium t" in shown
    assert "&lt;100 numbers&gt;" in shown
    assert "heavy tail" in rl.law("lomax(1.5)")._repr_html_()
    assert ">2<" in rl.law("lomax(1.5)")._repr_html_()
    assert "0.25 ± 0.012" in rl.Estimate(0.25, 0.0123)._repr_html_()
