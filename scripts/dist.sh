#!/usr/bin/env bash
# usage: scripts/dist.sh BINARY FOLDER
# Packs a built binary as a tarball, a Debian package and an OCI image, with their checksums.
set -euo pipefail
umask 022

binary=$(realpath "$1")
mkdir -p "$2"
out=$(realpath "$2")
cd "$(dirname "$0")/.."
# shellcheck source=scripts/tools.sh
source scripts/tools.sh

version=$("$binary" --version | cut -d' ' -f2)
name=rowgate-$version-$(uname -m)-linux
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# write_completions BASH_FILE ZSH_FILE FISH_FILE
write_completions() {
  for shell in bash zsh fish; do
    "$binary" completions "$shell" | install -D --mode=644 /dev/stdin "$1"
    shift
  done
}

make_tarball() {
  local root=$work/$name
  install -D "$binary" "$root/rowgate"
  write_completions "$root"/completions/{rowgate.bash,_rowgate,rowgate.fish}
  cp -R README.md CONTRIBUTING.md LICENSE config deploy docs "$root"
  tar --create --gzip --owner=0 --group=0 --sort=name --file "$out/$name.tar.gz" --directory "$work" "$name"
  made+=("$name.tar.gz")
}

make_package() {
  local root=$work/package architecture depends
  architecture=$(dpkg --print-architecture)
  install -D "$binary" "$root/usr/bin/rowgate"
  write_completions "$root"/usr/share/{bash-completion/completions/rowgate,zsh/vendor-completions/_rowgate,fish/vendor_completions.d/rowgate.fish}
  sed 's#/usr/local/bin/#/usr/bin/#; 1,/^$/d' deploy/systemd/rowgate.service |
    install -D --mode=644 /dev/stdin "$root/lib/systemd/system/rowgate.service"
  install -D --mode=644 LICENSE "$root/usr/share/doc/rowgate/copyright"
  cp -R README.md config docs "$root/usr/share/doc/rowgate"
  install --directory "$root/etc/rowgate" "$root/DEBIAN" "$work/debian"
  install deploy/debian/{postinst,prerm,postrm} "$root/DEBIAN"

  # dpkg-shlibdeps insists on a source package around it.
  touch "$work/debian/control"
  depends=$(cd "$work" && dpkg-shlibdeps -O "$root/usr/bin/rowgate" 2>/dev/null | cut -d= -f2-)
  sed "s/<version>/$version/; s/<architecture>/$architecture/; s/<depends>/$depends/; s/<size>/$(du -sk "$root" | cut -f1)/" \
    deploy/debian/control >"$root/DEBIAN/control"
  dpkg-deb --build --root-owner-group -Zgzip "$root" "$out/rowgate_${version}_$architecture.deb" >/dev/null
  made+=("rowgate_${version}_$architecture.deb")
}

# The image holds only the binary, the libraries that it links to, and the root certificates.
make_image() {
  local root=$work/image container
  local buildah=(buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs)
  install -D "$binary" "$root/usr/local/bin/rowgate"
  ldd "$binary" | grep -o '/[^ ]*' | while read -r library; do install -D "$library" "$root$library"; done
  # Only the public authorities: this machine's own bundle may hold those of its company.
  awk 1 /usr/share/ca-certificates/mozilla/*.crt | install -D --mode=644 /dev/stdin "$root/etc/ssl/certs/ca-certificates.crt"
  install --directory --mode=1777 "$root/tmp"
  mkdir -p "$root/etc/rowgate" "$work/data/rowgate"

  container=$("${buildah[@]}" from scratch)
  "${buildah[@]}" copy --quiet "$container" "$root" /
  "${buildah[@]}" copy --quiet --chown 65532:65532 "$container" "$work/data" /var/lib
  # The user is a number, so that Kubernetes can tell that it is not root.
  "${buildah[@]}" config --user 65532:65532 --workingdir /var/lib/rowgate --port 8080 --port 9090 \
    --env PATH=/usr/local/bin --label "org.opencontainers.image.version=$version" \
    --entrypoint '["rowgate"]' --cmd 'serve --config /etc/rowgate/rowgate.toml' "$container"
  "${buildah[@]}" commit --quiet --rm "$container" "oci-archive:$out/$name.oci.tar:rowgate:$version" >/dev/null
  made+=("$name.oci.tar")
}

need_package dpkg-shlibdeps dpkg-dev
need_package buildah buildah
[ -d /usr/share/ca-certificates/mozilla ] || install_package ca-certificates
made=()
make_tarball
make_package
make_image
(cd "$out" && sha256sum "${made[@]}" >SHA256SUMS)
say "Wrote ${made[*]} and SHA256SUMS to $out"
