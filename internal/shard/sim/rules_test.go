package sim

import (
	"fmt"
	"strings"

	. "github.com/onsi/ginkgo/v2"
	. "github.com/onsi/gomega"

	"picket/internal/shard"
)

const (
	twoOwners = "is served by both"
	lostWrite = "which was acknowledged"
	repeated  = "twice"
	hidden    = "are to be hidden"
	unsaved   = "deleted without being saved"
	oldEntry  = "every sentinel knew to be old"
	restless  = "has not come to rest"
)

// Each search starts at a seed that has shown the symptom. A change of timing
// takes seeds elsewhere: the search then goes on, and prints the one to put here.
var _ = DescribeTable("The storms notice a cluster without the rule that",
	func(rule shard.Rule, symptom string, first int) {
		seen := map[string]int{}
		for seed := uint64(first); seed < uint64(first)+setting("SIM_SEEDS", 20_000); seed++ {
			err := newWorld(seed, rule, nil).weather()
			if err == nil {
				continue
			}
			if seen[err.Error()]++; strings.Contains(err.Error(), symptom) {
				GinkgoWriter.Printf("rule %d, seed %d: %v\n", rule, seed, err)
				Expect(newWorld(seed, 0, nil).weather()).To(Succeed())
				return
			}
		}
		Fail(fmt.Sprint("no storm showed that. Other violations: ", seen))
	},
	Entry("the source holds the slots from the end mark on", shard.RuleHold, lostWrite, 2),
	Entry("the target says that it is ready only once that is committed", shard.RuleReadyCommitted, lostWrite, 4),
	Entry("a ready import is not dropped without the source's word", shard.RuleStayReady, lostWrite, 1),
	Entry("slots that have been served since the end mark are not given", shard.RuleHeldThroughout, lostWrite, 35),
	Entry("an attempt ends with its primary's term", shard.RuleOneTerm, lostWrite, 518),
	Entry("the target hears of a gift only once that is committed", shard.RuleGivenCommitted, twoOwners, 1),
	Entry("a new primary commits what it has before it speaks", shard.RuleOwnEpoch, twoOwners, 41),
	Entry("a shard imports no slot that it owns", shard.RuleNotOwned, hidden, 23),
	Entry("an offer is accepted once", shard.RuleFreshOffer, lostWrite, 10),
	Entry("an import starts without old keys", shard.RuleDropOld, repeated, 5),
	Entry("an import's keys are hidden", shard.RuleHide, hidden, 1),
	Entry("only a higher version replaces an entry", shard.RuleHigherVersion, twoOwners, 2),
	Entry("the source keeps the keys until the target has committed them", shard.RuleKeepGift, "before any other shard has committed it", 1),
	Entry("nobody waits for ever for a shard whose slots have all moved on", shard.RuleMovedOn, restless, 284),
	Entry("a flush ends an attempt", shard.RuleFlushEnds, "which was flushed", 10),
	Entry("a flush waits for a ready import", shard.RuleFlushWaits, lostWrite, 16),
	Entry("a group is claimed by one creation", shard.RuleOneClaim, twoOwners, 29),
	Entry("after a possible loss, a primary waits for the merged table", shard.RuleDoubt, oldEntry, 47),
	Entry("a shard gives up slots that have a higher version elsewhere", shard.RuleYield, restless, 33),
	Entry("either side saves its copy if the other may have lost its own", shard.RuleSaveCopy, unsaved, 150),
	Entry("a group that has lost its table is the shard that it was", shard.RuleComeBack, restless, 3),
	Entry("a shard reports entries that the sentinels lack, whoever owns them", shard.RuleReportNews, restless, 823),
)
