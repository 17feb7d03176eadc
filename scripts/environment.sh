# Sourced by the scripts beside it: makes a virtual environment if there is none, and installs the project into it.
# MNEMONIC_VENV names its place (default: .venv in the project) and PYTHON the interpreter that makes it.

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${MNEMONIC_VENV:-$project/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv

find_python() {
    local python
    for python in ${PYTHON:-python3 python3.13 python3.12 python3.11}; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$python"
            return
        fi
    done
    echo "error: mnemonic-store needs Python 3.11 or later: install it, or name it in PYTHON" >&2
    return 1
}

# install [EXTRAS]: does nothing if the same was installed from the same pyproject.toml.
install() {
    local target=$project${1:+[$1]} receipt=$venv/installed-${1:-plain} python wanted
    wanted=$(echo "$target" && cat "$project/pyproject.toml")
    if [[ ! -x $venv/bin/pip ]]; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    if [[ ! -f $receipt || $(<"$receipt") != "$wanted" ]]; then
        echo "installing mnemonic-store into $venv" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$target" >&2
        echo "$wanted" >"$receipt"
    fi
    export PATH=$venv/bin:$PATH
}
