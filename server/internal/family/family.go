// Package family gathers the commands on data, whose families are the packages below it.
package family

import (
	"slices"

	"picket/server/internal/command"
	"picket/server/internal/family/bitmaps"
	"picket/server/internal/family/hll"
	"picket/server/internal/family/keys"
	"picket/server/internal/family/lists"
	"picket/server/internal/family/streams"
	"picket/server/internal/family/strs"
)

// All describes the commands of every family.
func All() []*command.Spec {
	return slices.Concat(
		bitmaps.Commands(),
		hll.Commands(),
		keys.Commands(),
		lists.Commands(),
		streams.Commands(),
		strs.Commands(),
	)
}
