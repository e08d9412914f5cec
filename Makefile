# Each target makes .venv and installs into it, if that has not been done.

PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
BUILD := pyproject.toml setup.py CMakeLists.txt $(shell find kernels -type f)

.PHONY: demo test test-openmpi test-slow lint benchmarks docs reference examples clean

demo: .venv/installed
	mkdir -p demo
	cd demo && "$(BIN)/hpcdyn" run ../jobs/rate-model.toml -n 2 --force
	cd demo && "$(BIN)/hpcdyn" run ../jobs/rate-alanine-vacuum.toml -n 2 --force
	cd demo && "$(BIN)/hpcdyn" report rate-model.h5 rate-alanine-vacuum.h5 -o report.html
	@echo "Open demo/report.html for the plots of C(t)."

test: .venv/with-test
	"$(BIN)/pytest" -n 2 --durations=15 -m "not slow and not mpi"
	for ranks in 1 2 3; do \
		"$(BIN)/mpiexec" -n $$ranks "$(BIN)/pytest" -q --only-mpi -p no:cacheprovider tests/parallel \
		|| exit 1; \
	done

# The MPI tests again, with Debian's Open MPI in place of the mpich wheel.
test-openmpi: .venv/with-test
	MPI4PY_MPIABI=openmpi OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
		mpiexec.openmpi --oversubscribe -n 3 "$(BIN)/pytest" -q --only-mpi -p no:cacheprovider tests/parallel

test-slow: .venv/with-test
	"$(BIN)/pytest" -n 2 --dist worksteal --durations=25 -m slow

lint: .venv/with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" $(shell find kernels -name '*.pyx' -o -name '*.px[di]')
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

benchmarks: .venv/with-benchmarks
	for name in models molecules water terms answers barriers collective formulas memory scaling series; do "$(BIN)/python" benchmarks/$$name.py || exit 1; done

docs: .venv/with-docs
	"$(BIN)/sphinx-build" --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html."

reference: .venv/installed
	"$(BIN)/python" docs/write_reference.py > docs/reference/keys.md
	"$(BIN)/python" docs/write_reference.py commands > docs/reference/commands.md

examples: .venv/installed
	"$(BIN)/python" docs/run_examples.py

.venv/installed: $(BUILD)
	test -x "$(BIN)/pip" || $(PYTHON) -m venv .venv
	"$(BIN)/pip" install --quiet --editable ".[all]"
	touch $@

# One more extra, without compiling the kernels again.
.venv/with-%: .venv/installed
	"$(BIN)/python" -c 'import tomllib; \
		print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["$*"], sep="\n")' \
		> $@.txt
	"$(BIN)/pip" install --quiet --requirement $@.txt
	touch $@

clean:
	rm -rf .venv build demo dist *.egg-info hpcdyn/examples hpcdyn/kernels/built
