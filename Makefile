# Each target sets up the virtual environment that it needs, with the tested versions.
PYTHON ?= python3
# Between them these use every core dependency, and no extra but video.
CORE_TESTS = tests/test_env tests/test_vector.py tests/test_files tests/test_experiments/test_report.py \
	tests/test_agents/test_shared_solver.py tests/test_agents/test_model_based.py \
	tests/test_scenario/test_measured.py

.PHONY: compare test lint test-slow test-oldest test-pipelines speed

compare: .venv/ready
	.venv/bin/mtd-gym compare $(ARGS)

test: .venv/ready
	.venv/bin/pytest -n auto --maxprocesses 4 $(ARGS)

test-slow: .venv/ready
	.venv/bin/pytest -m slow $(ARGS)

test-oldest: .venv-oldest/ready
	.venv-oldest/bin/pytest $(CORE_TESTS) $(ARGS)

test-pipelines: .venv-pipelines/ready
	.venv-pipelines/bin/pytest -m pipelines tests/test_project/test_pipelines.py $(ARGS)

speed: .venv/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv/bin/python benchmarks/speed.py $(ARGS)

# mypy needs agents/ and experiments/ inside mtd_gym, as they are once installed.
lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -R mtd_gym build/typed/ && cp -R agents experiments build/typed/mtd_gym/
	cd build/typed && ../../.venv/bin/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache mtd_gym

.venv/ready: pyproject.toml constraints/main.txt
	$(PYTHON) -m venv .venv
	.venv/bin/pip install -c constraints/main.txt -e ".[rl,recurrent,pettingzoo,dask,tensorboard,video,test,lint]"
	touch $@

.venv-oldest/ready: pyproject.toml constraints/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install -c constraints/oldest.txt -e ".[video,test]"
	touch $@

.venv-pipelines/ready: pyproject.toml examples/pipelines/requirements.txt
	$(PYTHON) -m venv .venv-pipelines
	.venv-pipelines/bin/pip install -r examples/pipelines/requirements.txt -e ".[test]"
	touch $@
