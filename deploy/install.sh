#!/usr/bin/env bash
# Installs the service under /opt/rto, with the versions pinned in requirements.txt.
set -euo pipefail

usage() {
    cat <<'TEXT'
Usage: deploy/install.sh [--wheels DIR] [--root DIR]
       deploy/install.sh --download DIR

  --download DIR  On a machine with internet: put everything that an installation needs in DIR. Installs nothing.
                  That machine needs the same Python version and processor type as the plant's.
  --wheels DIR    Install from such a folder, without a network. DIR/install.sh does this by itself.
  --root DIR      Install below DIR, without creating a user or calling systemctl.

Set PYTHON to choose the interpreter.
TEXT
}

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3}
download="" wheels="" root=""
while (($#)); do
    case $1 in
        --download | --wheels | --root)
            (($# >= 2)) || fail "$1 needs a folder. See --help." 2
            declare "${1#--}=$(realpath -m -- "$2")"
            shift 2
            ;;
        -h | --help) usage && exit 0 ;;
        *) fail "$1 is not an option. See --help." 2 ;;
    esac
done
"$python" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    fail "$python is not Python 3.11 or newer with venv. Install it (python3-venv on Debian), or set PYTHON."

if [[ $download ]]; then
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    "$python" -m venv "$scratch"
    "$scratch/bin/pip" wheel --quiet --wheel-dir "$download" --requirement "$here/requirements.txt" "$here/.."
    cp "$here"/{install.sh,requirements.txt,*.service} "$download"
    echo "Copy $download to the plant's machine, and run its install.sh there as root."
    exit 0
fi

# The units have ProtectHome, which hides these folders. The environment would lead there by a link.
home=$("$python" -c 'import os, sys; print(os.path.realpath(sys.base_prefix))')
case $home/ in
    /home/* | /root/* | /run/user/*)
        hidden="$python lies in $home, which the service may not see. Set PYTHON to another, such as /usr/bin/python3."
        [[ $root ]] || fail "$hidden"
        echo "install.sh: $hidden" >&2
        ;;
esac

[[ $root || $EUID == 0 ]] || fail "installing needs root. Run it with sudo, or try it with --root DIR."
if [[ ! $wheels ]] && compgen -G "$here/rto_service-*.whl" >/dev/null; then
    wheels=$here
fi
source=("$here/..")
if [[ $wheels ]]; then
    packages=("$wheels"/rto_service-*.whl)
    [[ ${#packages[@]} == 1 && -f ${packages[0]} ]] ||
        fail "$wheels must hold one wheel of the service. Make a new folder with --download."
    source=(--no-index --find-links "$wheels" "${packages[0]}")
fi

# Each installation gets a folder of its own, and a link is switched at the end: a failure leaves the old one working.
umask 022
mkdir -p "$root/opt/rto/releases" "$root/etc/rto" "$root/etc/systemd/system"
release=$(mktemp -d "$root/opt/rto/releases/$(date +%Y-%m-%d)-XXXX")
trap 'rm -rf "$release"' EXIT
chmod 755 "$release"
"$python" -m venv "$release"
"$release/bin/pip" install --quiet --requirement "$here/requirements.txt" "${source[@]}" ||
    fail "the packages could not be installed, and nothing was changed. Without internet, use --download and --wheels."
"$release/bin/rto" --version >/dev/null
ln -sfnT "releases/${release##*/}/bin" "$root/opt/rto/bin"
trap - EXIT
install -m 644 "$here"/*.service "$root/etc/systemd/system"

mkdir -p "$root/usr/local/bin"
for command in rto rto-sim; do
    link=$root/usr/local/bin/$command
    if [[ -e $link && $(readlink "$link") != */opt/rto/bin/$command ]]; then
        echo "$link is another program, and was left alone. Call ours as /opt/rto/bin/$command."
    else
        ln -sfn "$root/opt/rto/bin/$command" "$link"
    fi
done

if [[ ! $root ]]; then
    id rto >/dev/null 2>&1 || useradd --system --user-group --home-dir /var/lib/rto --shell /usr/sbin/nologin rto
    [[ ! -d /run/systemd/system ]] || systemctl daemon-reload
fi
echo "Installed $root/opt/rto/bin/rto. Put a unit in /etc/rto/NAME/unit.toml, then: systemctl enable --now rto@NAME"
echo "Daemons that are running keep the old version until you restart them."
