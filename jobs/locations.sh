# Where the environments live. Sourced by install.sh and env.sh with HPCMS_ROOT set.
#
# Two layers, each named after a hash of its pins: Firedrake, which is slow to build,
# and a thin environment on top of it that holds the pure wheels.

hpcms_hash() { cat "$@" | sha256sum | cut -c1-12; }

HPCMS_HOME=${HPCMS_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/hpcms}
# Python reports paths in this form, and they are compared below.
HPCMS_HOME=$(realpath --canonicalize-missing --no-symlinks -- "$HPCMS_HOME")
HPCMS_PINS=$HPCMS_ROOT/jobs/pins
HPCMS_BUILD=$HPCMS_HOME/firedrake-$(hpcms_hash "$HPCMS_PINS/firedrake.txt" "$HPCMS_PINS/petsc.txt")

# Prefer a Firedrake that the user has activated. Ours is recognised by its location.
if [ -z "${HPCMS_FIREDRAKE_PYTHON:-}" ]; then
    HPCMS_FIREDRAKE_PYTHON=$(python3 -c '
import importlib.util, sys
found = importlib.util.find_spec("firedrake")
if found and found.origin and not found.origin.startswith(sys.argv[1]):
    print(sys.executable)' "$HPCMS_HOME/" 2>/dev/null || true)
fi
HPCMS_BASE_PYTHON=${HPCMS_FIREDRAKE_PYTHON:-$HPCMS_BUILD/bin/python}
HPCMS_ENV=$HPCMS_HOME/env-$(echo "$HPCMS_BASE_PYTHON" | hpcms_hash - "$HPCMS_PINS/python.txt")
