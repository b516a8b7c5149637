// Package family gathers the commands on data, whose families are the packages below it.
package family

import (
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/family/bitmaps"
	"picket/server/internal/family/blooms"
	"picket/server/internal/family/geo"
	"picket/server/internal/family/hashes"
	"picket/server/internal/family/hll"
	"picket/server/internal/family/keys"
	"picket/server/internal/family/lists"
	"picket/server/internal/family/sets"
	"picket/server/internal/family/sort"
	"picket/server/internal/family/streams"
	"picket/server/internal/family/strs"
	"picket/server/internal/family/zsets"
)

// All describes the commands of every family.
func All() []*command.Spec {
	return slices.Concat(
		bitmaps.Commands(),
		blooms.Commands(),
		hll.Commands(),
		keys.Commands(),
		lists.Commands(),
		streams.Commands(),
		geo.Commands(),
		hashes.Commands(),
		sets.Commands(),
		sort.Commands(),
		zsets.Commands(),
		strs.Commands(),
	)
}
