PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
REQUIRE := --require "deflection <= 11" --require "stress <= 70"

.PHONY: demo test lint install

demo: $(VENV)/.installed
	$(BIN)/lightning fit --config configs/poisson/naive.yaml
	@mkdir -p demo
	$(BIN)/intervalprop fit examples/runs.csv --outputs deflection,stress -o demo/model.ckpt
	$(BIN)/intervalprop propagate demo/model.ckpt examples/boxes.csv $(REQUIRE) -o demo/bounds.csv
	$(BIN)/intervalprop report demo/model.ckpt examples/boxes.csv $(REQUIRE) -o demo/report.html
	@echo "Open demo/report.html. To put intervalprop on your PATH: . $(BIN)/activate"

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e .
	@touch $@

# auto_LiRPA pins an older torch, so it goes in without its dependencies.
$(VENV)/.dev: $(VENV)/.installed
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	$(BIN)/pip install -q --no-deps auto_LiRPA==0.3
	@touch $@
