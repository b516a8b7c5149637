#!/bin/sh
# Builds an archive for each os/arch argument, and a .deb for the Linux ones, in dist/.
# VERSION overrides the version in internal/version, DIST the folder, and MAINTAINER the .deb's contact.
set -eu
umask 022
cd "$(dirname "$0")/.."

version=${VERSION:-$(sed -n 's/^var Picket = "\(.*\)"$/\1/p' internal/version/version.go)}
case $version in
'' | [!0-9]* | *[!0-9A-Za-z.+~-]*)
	echo "dist: the version '$version' must start with a digit, and hold only letters, digits and . + ~ -" >&2
	exit 2
	;;
esac

maintainer=${MAINTAINER:-$(sed -n 's/^Maintainer: //p' packaging/deb/control)}

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
dist=${DIST:-dist}
host=$(go env GOHOSTOS)/$(go env GOHOSTARCH)
mkdir -p "$dist" "$stage/shared/completion" "$stage/shared/examples" "$stage/out"

compile() { # os arch output
	CGO_ENABLED=0 GOOS=$1 GOARCH=$2 go build -trimpath \
		-ldflags "-s -w -X picket/internal/version.Picket=$version" -o "$3" ./cmd/picket
}

# What every package holds besides the program.
gather() {
	compile "${host%/*}" "${host#*/}" "$stage/picket"
	for shell in bash zsh fish; do
		"$stage/picket" completion $shell >"$stage/shared/completion/picket.$shell"
	done
	cp -R docs "$stage/shared/"
	cp -R packaging/conf packaging/systemd packaging/three-hosts "$stage/shared/examples/"
	for file in README.md LICENSE*; do
		[ ! -f "$file" ] || cp "$file" "$stage/shared/"
	done
}

archive() { # name
	if tar --version | grep -q GNU; then
		tar -C "$stage" --owner=0 --group=0 -czf "$stage/out/$1.tar.gz" "$1"
	else
		tar -C "$stage" --uid 0 --gid 0 -czf "$stage/out/$1.tar.gz" "$1"
	fi
}

# Debian takes a version with a hyphen for that of software which someone else has packaged.
case $version in
*-*) changelog_name=changelog.Debian.gz ;;
*) changelog_name=changelog.gz ;;
esac

changelog() {
	printf 'picket (%s) unstable; urgency=medium\n\n  * Release %s.\n\n -- %s  %s\n' "$version" "$version" \
		"$maintainer" "$(LC_ALL=C date -u -R -d "@${SOURCE_DATE_EPOCH:-$(date +%s)}")" | gzip -9n
}

deb() { # arch folder
	root=$stage/deb-$1
	share=$root/usr/share
	install -D -m 755 "$2/picket" "$root/usr/bin/picket"
	install -D -m 644 -t "$root/usr/lib/systemd/system" packaging/systemd/*.service
	install -D -m 640 -t "$root/etc/picket" packaging/conf/*.conf
	install -D -m 644 "$stage/shared/completion/picket.bash" "$share/bash-completion/completions/picket"
	install -D -m 644 "$stage/shared/completion/picket.zsh" "$share/zsh/vendor-completions/_picket"
	install -D -m 644 "$stage/shared/completion/picket.fish" "$share/fish/vendor_completions.d/picket.fish"
	mkdir -p "$share/doc"
	cp -R "$stage/shared" "$share/doc/picket"
	rm -r "$share/doc/picket/completion"
	install -m 644 "$2/THIRD-PARTY-NOTICES" packaging/deb/copyright "$share/doc/picket/"
	install -D -m 644 packaging/deb/lintian-overrides "$share/lintian/overrides/picket"
	changelog >"$share/doc/picket/$changelog_name"

	install -D -m 755 -t "$root/DEBIAN" packaging/deb/postinst packaging/deb/prerm packaging/deb/postrm
	(cd "$root" && find etc -type f | sort | sed 's|^|/|') >"$root/DEBIAN/conffiles"
	(cd "$root" && find usr -type f | sort | xargs md5sum) >"$root/DEBIAN/md5sums"
	sed -e "s/@VERSION@/$version/" -e "s/@ARCH@/$1/" -e "s/@SIZE@/$(du -sk "$root" | cut -f1)/" \
		packaging/deb/control | maintainer=$maintainer awk '/^Maintainer:/ { $0 = "Maintainer: " ENVIRON["maintainer"] } 1' >"$root/DEBIAN/control"
	dpkg-deb --root-owner-group -Zgzip --build "$root" "$stage/out/picket_${version}_$1.deb" >/dev/null
}

gather
for platform; do
	os=${platform%/*} arch=${platform#*/}
	name=picket-$version-$os-$arch
	echo "Building $name"
	cp -R "$stage/shared" "$stage/$name"
	if [ "$platform" = "$host" ]; then
		cp "$stage/picket" "$stage/$name/"
	else
		compile "$os" "$arch" "$stage/$name/picket"
	fi
	GOOS=$os GOARCH=$arch packaging/notices.sh >"$stage/$name/THIRD-PARTY-NOTICES"
	archive "$name"
	if [ "$os" = linux ] && command -v dpkg-deb >/dev/null; then
		deb "$arch" "$stage/$name"
	elif [ "$os" = linux ]; then
		echo "Skipping its .deb: dpkg-deb is not installed" >&2
	fi
done

cd "$stage/out"
if command -v sha256sum >/dev/null; then sha256sum picket*; else shasum -a 256 picket*; fi >SHA256SUMS
cd - >/dev/null
mv "$stage"/out/* "$dist/"
ls "$dist"
