# Functions that install what the other scripts need. Source this from the project's root.

# install_packages DEBIAN FEDORA ARCH: each is that system's package names.
install_packages() {
    local sudo=
    [ "$(id -u)" = 0 ] || sudo=sudo
    if command -v apt-get >/dev/null; then
        $sudo apt-get update -qq
        $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $1
    elif command -v dnf >/dev/null; then
        $sudo dnf install -y $2
    elif command -v pacman >/dev/null; then
        $sudo pacman -S --needed --noconfirm $3
    else
        echo "error: install the equivalent of Debian's $1, then run this again" >&2
        return 1
    fi
}

# Makes .venv, with the development tools of pyproject.toml, and activates it.
use_venv() {
    if ! cmp -s pyproject.toml .venv/installed.toml; then
        python3 -c 'import ensurepip' 2>/dev/null || install_packages python3-venv python3 python
        python3 -m venv .venv
        .venv/bin/python -m pip install --quiet 'pip>=25.1'
        .venv/bin/python -m pip install --quiet --group dev
        cp pyproject.toml .venv/installed.toml
    fi
    source .venv/bin/activate
}
