# Most targets make .venv and install into it, if that has not been done. Those of the wheel work in build/.

PYTHON ?= python3
OLDEST_PYTHON ?= python3.11
NEWEST_PYTHON ?= python3.14
BIN := $(CURDIR)/.venv/bin
TOOLS := $(CURDIR)/build/tools/bin
export PATH := $(BIN):$(PATH)
# The tests start hpcdyn hundreds of times, and would compile its Python at each.
unexport PYTHONDONTWRITEBYTECODE
BUILD := pyproject.toml setup.py CMakeLists.txt $(shell find kernels -type f)
PACKAGED := README.md $(shell find hpcdyn jobs -type f ! -path '*/__pycache__/*' \
	! -path 'hpcdyn/kernels/built/*' ! -path 'hpcdyn/examples/*')
QUICK := -n 2 --dist worksteal --durations=15 -m "not slow and not mpi"
MPI_TESTS := "$(BIN)/pytest" -q --only-mpi -p no:cacheprovider tests/parallel

.PHONY: demo wheel test test-openmpi test-opencl test-slow test-wheel test-wheel-oldest test-wheel-newest \
	test-versions lint benchmarks docs reference examples clean

demo: .venv/installed
	mkdir -p demo
	cd demo && "$(BIN)/hpcdyn" run ../jobs/study-alanine.toml -n 2 --force
	cd demo && "$(BIN)/hpcdyn" report study-alanine.h5 -o report.html
	@echo "Open demo/report.html for the answer, its checks and its figures."

wheel: build/wheel

test: .venv/with-test
	"$(BIN)/pytest" $(QUICK)
	for ranks in 1 2 3; do "$(BIN)/mpiexec" -n $$ranks $(MPI_TESTS) || exit 1; done

# The MPI tests again, with Debian's Open MPI in place of the mpich wheel.
test-openmpi: .venv/with-test
	MPI4PY_MPIABI=openmpi OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
		mpiexec.openmpi --oversubscribe -n 3 $(MPI_TESTS)

# The OpenMM engine's native biases and state tests, on OpenCL. With no GPU, Debian's PoCL serves.
test-opencl: .venv/with-test
	HPCDYN_TEST_PLATFORM=OpenCL "$(BIN)/pytest" -q -p no:cacheprovider tests/engines/test_native.py

test-slow: .venv/with-test
	"$(BIN)/pytest" -n 2 --dist worksteal --durations=25 -m slow

test-wheel: test-wheel-oldest test-wheel-newest

test-wheel-oldest: build/oldest
	build/oldest/bin/pytest -q --durations=5 tests/installed/test_jobs.py

test-wheel-newest: build/newest
	HPCDYN_BUILT_KERNELS="$(CURDIR)/build/wheel/hpcdyn/kernels/built" \
		build/newest/bin/pytest -q --durations=5 tests/installed

# The whole quick suite at both ends of the range, and a build from source on the newest Python.
test-versions: build/oldest build/newest
	for end in oldest newest; do PYTHONSAFEPATH=1 build/$$end/bin/pytest $(QUICK) || exit 1; done
	build/newest/bin/pytest -q tests/installed/test_distributions.py

lint: .venv/with-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/cython-lint" $(shell find kernels -name '*.pyx' -o -name '*.px[di]')
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

benchmarks: .venv/with-benchmarks
	for name in models molecules water terms answers barriers collective formulas memory scaling projection series; do "$(BIN)/python" benchmarks/$$name.py || exit 1; done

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

# The wheel is built from the sdist, and unpacked here. auditwheel refuses one that needs a glibc after 2.17.
build/wheel: $(BUILD) $(PACKAGED) | build/tools
	rm -rf $@ dist build/unrepaired
	"$(TOOLS)/python" -m build --quiet --outdir build/unrepaired
	PATH="$(TOOLS):$$PATH" auditwheel repair --strip --plat manylinux_2_17_$$(uname -m) \
		--wheel-dir dist build/unrepaired/*.whl
	mv build/unrepaired/*.tar.gz dist
	"$(TOOLS)/python" -m zipfile --extract dist/*.whl $@

build/tools:
	$(PYTHON) -m venv $@
	"$(TOOLS)/pip" install --quiet auditwheel build patchelf uv || { rm -rf $@; exit 1; }

# Environments with the wheel, and nothing that had to be compiled. PDBFixer is pure Python, but has no wheel.
build/oldest: VERSIONS := lowest-direct
build/oldest: INTERPRETER = $(OLDEST_PYTHON)
build/newest: VERSIONS := highest
build/newest: INTERPRETER = $(NEWEST_PYTHON)
build/oldest build/newest: INSTALL = "$(TOOLS)/uv" pip install --quiet --python $@/bin/python \
	--only-binary :all: --no-binary pdbfixer
build/oldest build/newest: build/wheel
	"$(TOOLS)/uv" venv --quiet --clear --python "$(INTERPRETER)" $@
	$(INSTALL) --resolution $(VERSIONS) --requirements pyproject.toml --extra all \
		&& $(INSTALL) --requirements pyproject.toml --extra test pip dist/*.whl \
		|| { rm -rf $@; exit 1; }

clean:
	rm -rf .venv build demo dist *.egg-info hpcdyn/examples hpcdyn/kernels/built
