# Each target sets up the virtual environment that it needs, with the tested versions.
PYTHON ?= python3
# Our arrays and networks are small, and parallel tests would fight over the threads.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

.PHONY: compare test lint docs figures test-long test-slow test-oldest test-oldest-rl test-pipelines test-jax speed

compare: .venv/learners
	.venv/bin/mtd-gym compare $(ARGS)

test: .venv/ready
	.venv/bin/pytest -n auto --maxprocesses 4 $(ARGS)

test-long: .venv/ready
	.venv/bin/pytest -n auto --maxprocesses 4 -m long $(ARGS)

test-slow: .venv/ready
	.venv/bin/pytest -m slow $(ARGS)

# Between them, the core tests use every core dependency, and no extra but video.
test-oldest: .venv-oldest/ready
	.venv-oldest/bin/pytest -n auto --maxprocesses 4 -m "not slow" @tests/core.txt $(ARGS)

# This has an environment of its own, so that test-oldest shows that the core needs no PyTorch.
test-oldest-rl: .venv-oldest-rl/ready
	.venv-oldest-rl/bin/pytest -n auto --maxprocesses 4 -m "not slow" @tests/rl.txt $(ARGS)

test-pipelines: .venv-pipelines/ready
	.venv-pipelines/bin/pytest -m pipelines tests/test_project/test_pipelines.py $(ARGS)

# gymnax needs an older Gymnasium than the one that the rest is tested with.
test-jax: .venv-jax/ready
	.venv-jax/bin/mypy --follow-imports=silent --ignore-missing-imports mtd_gym/jax_env.py mtd_gym/env/jax/*.py
	.venv-jax/bin/pytest -n auto --maxprocesses 4 tests/test_jax/test_*.py $(ARGS)

speed: .venv/ready .venv-jax/ready
	.venv/bin/python benchmarks/speed.py $(ARGS)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/check-jsonschema --builtin-schema github-workflows .github/workflows/*.yml

docs: .venv/ready
	.venv/bin/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

figures: .venv/ready
	.venv/bin/python docs/redraw.py $(ARGS)

.venv/learners: pyproject.toml constraints/main.txt
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -c constraints/main.txt -e ".[rl]"
	touch $@

.venv/ready: .venv/learners
	.venv/bin/pip install -c constraints/main.txt -e ".[rl,recurrent,pettingzoo,dask,tensorboard,video,test,lint,docs]"
	touch $@

.venv-oldest/ready: pyproject.toml constraints/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install -c constraints/oldest.txt -e ".[video,test]"
	touch $@

.venv-oldest-rl/ready: pyproject.toml constraints/oldest.txt constraints/oldest-rl.txt
	$(PYTHON) -m venv .venv-oldest-rl
	.venv-oldest-rl/bin/pip install -c constraints/oldest.txt -c constraints/oldest-rl.txt -e ".[rl,recurrent,video,test]"
	touch $@

.venv-jax/ready: pyproject.toml constraints/jax.txt
	$(PYTHON) -m venv .venv-jax
	.venv-jax/bin/pip install -c constraints/jax.txt -e ".[jax,test]" rejax mypy
	touch $@

.venv-pipelines/ready: pyproject.toml examples/pipelines/requirements.txt
	$(PYTHON) -m venv .venv-pipelines
	.venv-pipelines/bin/pip install -r examples/pipelines/requirements.txt -e ".[test]"
	touch $@
