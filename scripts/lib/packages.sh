# shellcheck shell=bash
# Debian packages for the scripts in this folder's parent. Source this file; do not run it.

# shellcheck disable=SC2034 # used by the scripts that source this file
BUILD_PACKAGES=(
    gcc libc6-dev meson ninja-build pkg-config
    liburing-dev libmimalloc-dev libck-dev libsodium-dev libyaml-dev libjansson-dev libmnl-dev libbpf-dev
    libxdp-dev liblmdb-dev libhiredis-dev libpcap-dev libpcre2-dev libssl-dev
    libmicrohttpd-dev libedit-dev libsnmp-dev
)

# shellcheck disable=SC2034
TEST_PACKAGES=(
    libcriterion-dev python3 python3-pytest python3-pytest-xdist python3-scapy python3-yaml
    strongswan-charon strongswan-swanctl libstrongswan-standard-plugins libcharon-extra-plugins
    python3-cryptography redis-server keepalived lmdb-utils
    tshark iproute2 ethtool iputils-ping iperf3 util-linux curl dnsmasq-base openssl bird2 frr nftables
    prometheus snmptrapd
)

package_is_installed() {
    [[ $(dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null) =~ (^|$'\n')installed ]]
}

# need_packages PKG...: installs those that are missing. If it cannot, it says why and returns 1.
need_packages() {
    local package missing=() apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)

    if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
        echo "This is not Debian, so nothing is installed. These packages, or their like, are needed: $*" >&2
        return 0
    fi
    for package in "$@"; do
        package_is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    if ((EUID != 0)); then
        if ! command -v sudo >/dev/null; then
            echo "Packages are missing. Run as root: apt-get install ${missing[*]}" >&2
            return 1
        fi
        apt=(sudo "${apt[@]}")
    fi
    echo "Installing ${missing[*]}" >&2
    # A fresh machine has no package lists, and an old one's may name versions that are gone.
    "${apt[@]}" update >&2 || echo "apt-get update failed; trying with the lists at hand." >&2
    if ! "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" >/dev/null; then
        echo "Cannot install packages. Check the network and apt's sources, then run:" \
            "apt-get install ${missing[*]}" >&2
        return 1
    fi
}
