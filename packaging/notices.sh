#!/bin/sh
# Prints the licence notices of everything that is linked into picket for GOOS and GOARCH.
# It fails if a module has none.
set -eu
cd "$(dirname "$0")/.."
export CGO_ENABLED=0 LC_ALL=C

notice() { # title file
	printf '\n================================================================================\n%s\n\n' "$1"
	cat "$2"
}

# Lists the notices in a package's folder and in those above it, up to its module's.
notices_of() { # folder module-folder
	for file in "$1"/[Ll][Ii][Cc][Ee][Nn][CcSs][Ee]* "$1"/COPYING* "$1"/NOTICE* "$1"/PATENTS*; do
		case $file in *.go) continue ;; esac
		[ ! -f "$file" ] || echo "${file#"$2"/}"
	done
	[ "$1" = "$2" ] || notices_of "${1%/*}" "$2"
}

packages=$(go list -deps -f '{{with .Module}}{{.Path}} {{.Version}}|{{.Dir}}|{{$.Dir}}{{end}}' ./cmd/picket)

echo "Picket's program contains the following software of others."
# Homebrew keeps Go's licence one folder up.
go_licence=$(go env GOROOT)/LICENSE
[ -f "$go_licence" ] || go_licence=$(go env GOROOT)/../LICENSE
notice "Go $(go env GOVERSION): LICENSE" "$go_licence"

echo "$packages" | cut -d'|' -f1,2 | sort -u | while IFS='|' read -r module root; do
	[ -n "$module" ] || continue
	files=$(echo "$packages" | grep -F "$module|$root|" | while IFS='|' read -r _ _ folder; do notices_of "$folder" "$root"; done | sort -u)
	if [ -z "$files" ] && [ "$module" != "picket " ]; then
		echo "notices: $module has no licence file" >&2
		exit 1
	fi
	echo "$files" | while read -r file; do
		[ -z "$file" ] || notice "$module: $file" "$root/$file"
	done
done
