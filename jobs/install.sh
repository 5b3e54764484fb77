#!/usr/bin/env bash
# Installs whatever is missing. Safe to interrupt: finished steps are not repeated.
set -euo pipefail
HPCMS_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
. "$HPCMS_ROOT/jobs/locations.sh"

WITHOUT_ROOT="put micromamba, mamba or conda on the PATH, or activate a Firedrake"
# For Cython's thin wrappers, which take minutes to optimise and spend no time of their own.
WRAPPER_FLAGS="-O0 -g0"

die() { echo "install: $*" >&2; exit 1; }

# step DIRECTORY FUNCTION DESCRIPTION: run FUNCTION once, logging to DIRECTORY.
step() {
    local stamp=$1/steps/$2.done log=$1/steps/$2.log began=$SECONDS
    [ -e "$stamp" ] && return
    mkdir -p "$1/steps"
    echo "install: $3"
    # In the background, because errexit is ignored on the left of ||.
    "$2" >"$log" 2>&1 &
    wait $! || { tail -n 30 "$log" >&2; die "$2 failed; the whole log is $log"; }
    touch "$stamp"
    echo "install: $2 took $((SECONDS - began)) s"
}

system_packages() {
    command -v dpkg-query >/dev/null ||
        die "this is not Debian or Ubuntu: $WITHOUT_ROOT"
    local missing=() sudo=() package
    while read -r package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done <"$HPCMS_PINS/debian.txt"
    [ ${#missing[@]} -eq 0 ] && return
    echo "install: system packages (about 2 minutes): ${missing[*]}"
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null || die "these packages need root. Without it, $WITHOUT_ROOT"
        sudo=(sudo)
    fi
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# conda_create PREFIX PACKAGES...
conda_create() {
    rm -rf "$1" # An interrupted one cannot be completed.
    "$HPCMS_CONDA" create --yes --override-channels --channel conda-forge --prefix "$@"
}

conda_packages() { conda_create "$HPCMS_TOOLS" --file "$HPCMS_PINS/conda.txt"; }

build_pip() {
    CC=mpicc CXX=mpicxx "$HPCMS_BUILD/bin/python" -m pip install \
        --no-cache-dir --constraint "$HPCMS_PINS/firedrake.txt" "$@"
}

build_tools() {
    python3 -m venv "$HPCMS_BUILD"
    build_pip --upgrade pip setuptools wheel
    build_pip numpy cython pkgconfig pybind11 mpi4py
}

petsc() {
    local headers libraries
    headers=$(pkg-config --cflags-only-I hdf5-openmpi | grep -o '/[^ ]*hdf5[^ ]*' | head -n 1)
    libraries=$(pkg-config --libs-only-L hdf5-openmpi | grep -o '/[^ ]*hdf5[^ ]*' | head -n 1)
    PETSC_CONFIGURE_OPTIONS="$(xargs <"$HPCMS_PINS/petsc.txt") --with-hdf5-include=$headers
        --with-hdf5-lib=[$libraries/libhdf5_hl.so,$libraries/libhdf5.so]" \
        "$HPCMS_BUILD/bin/python" -m pip install --verbose --no-cache-dir --no-deps \
        --constraint "$HPCMS_PINS/firedrake.txt" petsc
}

h5py() {
    HDF5_MPI=ON CFLAGS="$WRAPPER_FLAGS" build_pip --no-deps --no-build-isolation --no-binary h5py h5py
}

petsc4py() { CFLAGS="$WRAPPER_FLAGS" build_pip --no-deps --no-build-isolation petsc4py; }

# Some of these need build isolation, which Firedrake itself is built without.
firedrake_dependencies() { build_pip firedrake-rtree libsupermesh loopy petsctools rtree scipy; }

firedrake() { CFLAGS="-O2 -g0" build_pip --no-build-isolation firedrake; }

require_python() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        die "hpcms needs Python 3.11 or later, but $1 is $("$1" -V 2>&1)"
}

require_supported_firedrake() {
    local refusal
    refusal=$(PYTHONPATH=$HPCMS_ROOT${PYTHONPATH:+:$PYTHONPATH} "$1" -B -c '
import hpcms.version
try:
    hpcms.version.require_supported_versions()
except hpcms.HpcmsError as refusal:
    print(refusal)')
    [ -z "$refusal" ] || die "$refusal"
}

build_on_conda_forge() {
    [ -e "$HPCMS_BUILD/steps/firedrake.done" ] && return
    [ -n "$HPCMS_CONDA" ] || die "HPCMS_PETSC=conda-forge needs micromamba, mamba or conda on the PATH"
    echo "install: building Firedrake in $HPCMS_BUILD (about 5 minutes on 2 cores, once)"
    step "$HPCMS_BUILD" conda_packages "PETSc, MPI and compilers from conda-forge"
    step "$HPCMS_BUILD" build_tools "build tools"
    export HDF5_DIR=$HPCMS_TOOLS
    (
        step "$HPCMS_BUILD" firedrake_dependencies "Firedrake's dependencies"
        step "$HPCMS_BUILD" h5py "h5py with parallel HDF5"
    ) &
    local beside=$!
    step "$HPCMS_BUILD" petsc4py "petsc4py"
    wait $beside
    step "$HPCMS_BUILD" firedrake "Firedrake"
}

build_from_source() {
    [ -e "$HPCMS_BUILD/steps/build_tools.done" ] || require_python python3
    system_packages
    [ -e "$HPCMS_BUILD/steps/firedrake.done" ] && return
    echo "install: building Firedrake in $HPCMS_BUILD (10 to 30 minutes on 2 cores, once)"
    export HDF5_PKGCONFIG_NAME=hdf5-openmpi
    step "$HPCMS_BUILD" build_tools "build tools (under 1 minute)"
    # PETSc's configure and petsc4py each use one core, so other builds go beside them.
    step "$HPCMS_BUILD" h5py "h5py with parallel HDF5 (2 to 5 minutes)" &
    local beside=$!
    step "$HPCMS_BUILD" petsc "PETSc (7 to 15 minutes)"
    wait $beside
    PETSC_DIR=$("$HPCMS_BUILD/bin/python" -m petsc --prefix)
    export PETSC_DIR
    step "$HPCMS_BUILD" firedrake_dependencies "Firedrake's dependencies (1 to 2 minutes)" &
    beside=$!
    step "$HPCMS_BUILD" petsc4py "petsc4py (3 to 5 minutes)"
    wait $beside
    step "$HPCMS_BUILD" firedrake "Firedrake (2 to 3 minutes)"
}

python_packages() {
    "$HPCMS_BASE_PYTHON" -m venv --without-pip "$HPCMS_ENV"
    local site
    site=$("$HPCMS_ENV/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    "$HPCMS_BASE_PYTHON" -I -c '
import site
directories = site.getsitepackages()
if site.sys.prefix == site.sys.base_prefix:
    directories.append(site.getusersitepackages())
for directory in directories:
    print(f"import site; site.addsitedir({directory!r})")' >"$site/firedrake-base.pth"
    "$HPCMS_ENV/bin/python" -m pip install --no-cache-dir --requirement "$HPCMS_PINS/python.txt"
    "$HPCMS_ENV/bin/python" -m pip show --quiet gmsh || link_gmsh "$site"
    "$HPCMS_ENV/bin/python" -c 'import firedrake'
}

# PyPI has no gmsh for aarch64. Its module is one file, which finds its library from where it lies.
link_gmsh() {
    local module=/usr/lib/python3/dist-packages/gmsh.py
    if [ -n "$HPCMS_CONDA" ]; then
        conda_create "$HPCMS_ENV/gmsh" python-gmsh=4.15
        module=$(find "$HPCMS_ENV/gmsh" -name gmsh.py -print -quit)
    fi
    [ ! -e "$module" ] || ln --symbolic --force "$module" "$1"
}

export OMP_NUM_THREADS=1
mkdir -p "$HPCMS_HOME"
exec 9>"$HPCMS_HOME/install.lock"
flock --nonblock 9 || { echo "install: waiting for another installation"; flock 9; }
# Background steps ignore Ctrl-C unless it is passed on.
trap 'trap - INT; kill -TERM 0' INT

if [ -n "$HPCMS_FIREDRAKE_PYTHON" ]; then
    echo "install: using the Firedrake of $HPCMS_FIREDRAKE_PYTHON"
    require_python "$HPCMS_FIREDRAKE_PYTHON"
    require_supported_firedrake "$HPCMS_FIREDRAKE_PYTHON"
else
    unset PETSC_DIR PETSC_ARCH
    case $HPCMS_PETSC in
    conda-forge) hpcms_use_conda_tools; build_on_conda_forge ;;
    source) build_from_source ;;
    *) die "HPCMS_PETSC is \"$HPCMS_PETSC\", but must be conda-forge or source" ;;
    esac
fi
step "$HPCMS_ENV" python_packages "Python packages in $HPCMS_ENV (about 1 minute)"
if ! "$HPCMS_ENV/bin/python" -c 'import gmsh' 2>/dev/null; then
    echo "install: warning: gmsh does not load, so surfaces cannot be meshed here." \
        "It needs the libraries libGLU, libXcursor, libXft and libXinerama," \
        "and on aarch64 conda or Debian's python3-gmsh" >&2
fi
